// @ts-check
// The box to submit from.

import { request } from "./api.js";
import { authorization, input, readable, track } from "./box.js";
import { duration, find, html, number } from "./dom.js";

export function startSubmitBox() {
  const field = input("#tx");
  find("#submit").addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = field.value;
    field.value = "";
    if (!(await track("#receipts", text, "waiting for a block…", () => commit(text)))) field.value ||= text;
  });
}

/** @param {string} text */
async function commit(text) {
  const began = performance.now();
  const response = await request("v1/tx?wait=commit", { method: "POST", body: text, headers: authorization() });
  /** @type {{hash: string, height: number, repeat: boolean, result?: {code: number, data: string}}} */
  const { hash, height, repeat, result } = await response.json();
  const outcome = repeat ? `a repeat: sent before, and final in block ${number(height)}` : `final in block ${number(height)}, after ${duration(performance.now() - began)}`;
  const detail = html("span", {}, `${outcome} · `, html("a", { href: `v1/tx/${hash}` }, "proof"));
  if (result) detail.append(html("samp", {}, result.code ? `failed with code ${result.code}` : "ok", result.data && `: ${readable(result.data)}`));
  return { tone: result?.code ? "bad" : "good", detail };
}
