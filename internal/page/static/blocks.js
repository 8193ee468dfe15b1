// @ts-check
// The table of the latest blocks.

/** @import {Block, Stats} from "./api.js" */
import { find, html, number, show, size } from "./dom.js";

const TONES = { fast: "good", slow: "warn", empty: "" };

/** @param {Block[]} blocks @param {Stats} stats */
export function showBlocks(blocks, stats) {
  find("#no-blocks").hidden = blocks.length > 0;
  show("#outcomes", `${number(stats.fast)} fast · ${number(stats.slow)} slow · ${number(stats.empty)} empty since this node started`);
  show("#blocks", ...blocks.map((b) => html("tr", {},
    html("td", {}, html("a", { href: `v1/blocks/${b.height}` }, number(b.height))),
    html("td", { class: "mono wide", title: b.hash }, b.hash.slice(0, 12)),
    html("td", {}, b.proposer || "–"),
    html("td", {}, html("span", { class: `pill ${TONES[b.outcome]}` }, b.outcome)),
    html("td", { class: "number" }, number(b.txs)),
    html("td", { class: "number wide" }, size(b.bytes)),
    html("td", { class: "number" }, b.proposer ? age(b.time) : "–"))));
}

/** @param {number} time by the proposer's clock */
function age(time) {
  const seconds = (Date.now() - time) / 1000;
  /** @type {[number, string][]} */
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const unit = units.find(([length]) => seconds >= length);
  return unit ? `${Math.floor(seconds / unit[0])} ${unit[1]}` : "now";
}
