// @ts-check
// The box to read the application's state from.

import { Refusal, request } from "./api.js";
import { authorization, input, readable, track } from "./box.js";
import { find, html, number } from "./dom.js";

export function startQueryBox() {
  find("#query").addEventListener("submit", (event) => {
    event.preventDefault();
    const path = input("#path").value;
    const fresh = input("#fresh").checked;
    track("#answers", path || "(the empty path)", fresh ? "waiting for a block…" : "asking…", () => ask(path, fresh));
  });
}

/** @param {string} path @param {boolean} fresh */
async function ask(path, fresh) {
  // However these two are escaped, a browser takes them for folders.
  if (path === "." || path === "..") return { tone: "bad", detail: "a browser cannot ask for this path; use the query command" };
  try {
    const response = await request(`v1/query/${encodeURIComponent(path)}${fresh ? "?fresh=true" : ""}`, { headers: fresh ? authorization() : {} });
    /** @type {{height: number, value: string}} */
    const { height, value } = await response.json();
    return { tone: "good", detail: html("span", {}, `${value ? "" : "empty "}after block ${number(height)}`, html("samp", {}, readable(value))) };
  } catch (error) {
    if (error instanceof Refusal && error.height !== undefined) return { tone: "warn", detail: `no such value after block ${number(error.height)}` };
    throw error;
  }
}
