// @ts-check
// The box to submit from. The token stays in its field, and is stored nowhere.

import { Refusal, request } from "./api.js";
import { clip, duration, entry, find, html, number } from "./dom.js";

const MAX_RECEIPTS = 4;
const MAX_SHOWN_LETTERS = 120;

export function startSubmitBox() {
  const field = /** @type {HTMLInputElement} */ (find("#tx"));
  const token = /** @type {HTMLInputElement} */ (find("#token"));
  const receipts = find("#receipts");
  find("#submit").addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = field.value;
    const shown = clip(text, MAX_SHOWN_LETTERS);
    const waiting = entry("accent", shown, "waiting for a block…");
    field.value = "";
    receipts.prepend(waiting);
    receipts.children[MAX_RECEIPTS]?.remove();
    try {
      waiting.replaceWith(entry("good", shown, await commit(text, token.value.trim())));
    } catch (error) {
      const refusal = error instanceof Refusal ? error : new Refusal(0, `no answer: ${error}`, false);
      const unauthorized = refusal.status === 401;
      waiting.replaceWith(entry(refusal.accepted ? "warn" : "bad", shown, unauthorized ? "enter this node's token, and commit again" : refusal.message));
      field.value ||= text;
      if (unauthorized) {
        token.hidden = false;
        token.focus();
      }
    }
  });
}

/** @param {string} text @param {string} token @returns {Promise<Element>} the receipt */
async function commit(text, token) {
  const began = performance.now();
  const response = await request("v1/tx?wait=commit", { method: "POST", body: text, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  /** @type {{hash: string, height: number, repeat: boolean}} */
  const { hash, height, repeat } = await response.json();
  const outcome = repeat ? `a repeat: sent before, and final in block ${number(height)}` : `final in block ${number(height)}, after ${duration(performance.now() - began)}`;
  return html("span", {}, `${outcome} · `, html("a", { href: `v1/tx/${hash}` }, "proof"));
}
