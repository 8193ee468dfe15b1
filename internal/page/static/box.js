// @ts-check
// What the boxes to submit and to query from share. The token stays in its field, and is stored nowhere.

import { Refusal } from "./api.js";
import { clip, entry, find } from "./dom.js";

const MAX_ENTRIES = 4;
const MAX_ASKED_LETTERS = 120;
const MAX_SHOWN_LETTERS = 2000;

/** @param {string} selector */
export const input = (selector) => /** @type {HTMLInputElement} */ (find(selector));

/** @returns {Record<string, string>} */
export function authorization() {
  const token = input("#token").value.trim();
  return token ? { Authorization: `Bearer ${token}` } : {};
}

/**
 * Adds an entry to a list, and fills it in once the node has answered.
 * @param {string} list @param {string} asked @param {string} waiting
 * @param {() => Promise<{tone: string, detail: Node | string}>} ask
 * @returns {Promise<boolean>} whether the node has answered, and not refused
 */
export async function track(list, asked, waiting, ask) {
  const shown = clip(asked, MAX_ASKED_LETTERS);
  const pending = entry("accent", shown, waiting);
  find(list).prepend(pending);
  find(list).children[MAX_ENTRIES]?.remove();
  try {
    const { tone, detail } = await ask();
    pending.replaceWith(entry(tone, shown, detail));
    return true;
  } catch (error) {
    const refusal = error instanceof Refusal ? error : new Refusal(0, `no answer: ${error}`);
    const unauthorized = refusal.status === 401;
    pending.replaceWith(entry(refusal.accepted ? "warn" : "bad", shown, unauthorized ? "enter this node's token, and try again" : escaped(refusal.message)));
    if (unauthorized) {
      input("#token").hidden = false;
      input("#token").focus();
    }
    return false;
  }
}

/** An application's bytes as text, or in hex if they are not UTF-8. @param {string} base64 */
export function readable(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  try {
    return escaped(new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes));
  } catch {
    return clip(`hex ${Array.from(bytes.subarray(0, MAX_SHOWN_LETTERS), (b) => b.toString(16).padStart(2, "0")).join("")}`, MAX_SHOWN_LETTERS);
  }
}

/** Spells out what would be unseen, or would turn the text around it. @param {string} text */
function escaped(text) {
  return clip(text.slice(0, 4 * MAX_SHOWN_LETTERS), MAX_SHOWN_LETTERS).replace(/[\p{Cc}\p{Cf}]/gu, (letter) => (letter === "\n" ? "\\n" : `\\u{${letter.codePointAt(0)?.toString(16)}}`));
}
