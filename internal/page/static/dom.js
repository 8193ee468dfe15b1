// @ts-check
// All that the page shows goes through these functions, in which a string is always text.

/** @typedef {Record<string, string | number>} Attributes */

/** @param {string} selector @returns {HTMLElement} */
export function find(selector) {
  const element = document.querySelector(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return /** @type {HTMLElement} */ (element);
}

/** @param {string} namespace */
function maker(namespace) {
  /** @param {string} tag @param {Attributes} attributes @param {...(Node | string)} children @returns {Element} */
  return (tag, attributes, ...children) => {
    const element = document.createElementNS(namespace, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
    element.append(...children);
    return element;
  };
}

export const html = maker("http://www.w3.org/1999/xhtml");
export const svg = maker("http://www.w3.org/2000/svg");

/**
 * Sets an element's children, and keeps those that are the same, with their focus and selection.
 * @param {string} selector @param {...(Node | string)} children
 */
export function show(selector, ...children) {
  const parent = find(selector);
  const old = [...parent.childNodes];
  const nodes = children.filter((child) => child !== "").map((child) => (typeof child === "string" ? new Text(child) : child));
  nodes.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (!old[i].isEqualNode(node)) old[i].replaceWith(node);
  });
  old.slice(nodes.length).forEach((node) => node.remove());
}

/** @param {string} tone @param {string} text @param {Node | string} detail */
export const entry = (tone, text, detail) => html("li", { class: tone }, text, html("small", {}, detail));

/** @param {number} n */
export const number = (n) => n.toLocaleString("en", { maximumFractionDigits: n < 100 ? 1 : 0 });

/** @param {number} n @param {string} noun */
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} n */
export function size(n) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(n, 1)) / 3));
  return `${number(n / 1000 ** power)} ${["B", "kB", "MB", "GB"][power]}`;
}

/** @param {number} ms */
export const duration = (ms) => (ms < 1000 ? `${number(ms)} ms` : `${number(ms / 1000)} s`);

/** @param {string} text @param {number} most */
export function clip(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

/** @param {string[]} names */
export function listed(names) {
  const most = 12;
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}
