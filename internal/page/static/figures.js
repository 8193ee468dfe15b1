// @ts-check
// Rates and latency, from the differences between the node's totals.

/** @import {Status} from "./api.js" */
import { counted, duration, find, number, show, size, svg } from "./dom.js";

const POINTS = 60;
const SMOOTHING = 3; // samples

/** @typedef {{at: number, heights: number, txs: number, bytes: number, votes: number, spent: number, timed: number}} Sample */

export class Figures {
  /** @type {Sample[]} */
  #samples = [];

  /** @param {Status} status @param {string} metrics in Prometheus's format */
  add({ stats }, metrics) {
    /** @param {string} part */
    const histogram = (part) => Number(metrics.match(new RegExp(`^coincide_height_seconds_${part}\\b.* (\\S+)$`, "m"))?.[1] ?? 0);
    const sample = {
      at: performance.now() / 1000, heights: stats.fast + stats.slow + stats.empty, txs: stats.txs, votes: stats.votes_received,
      bytes: stats.bytes_sent + stats.bytes_received, spent: 1000 * histogram("sum"), timed: histogram("count"),
    };
    const last = this.#samples.at(-1);
    const restarted = last && (sample.bytes < last.bytes || sample.heights < last.heights || sample.timed < last.timed);
    this.#samples = restarted ? [sample] : [...this.#samples.slice(-POINTS), sample];
    this.#show(sample);
  }

  /** @param {Sample} now */
  #show(now) {
    const [heights, txs, bytes] = [this.#ratios("heights", "at"), this.#ratios("txs", "at"), this.#ratios("bytes", "at")];
    const latency = this.#ratios("spent", "timed");
    const mean = now.timed > 0 ? now.spent / now.timed : 0;
    const recent = latest(latency) || mean;
    draw("#height", `${number(latest(heights))} a second`, heights);
    draw("#throughput", `${number(now.txs)} in all`, txs);
    draw("#latency", mean ? `${duration(mean)} on average` : "none decided yet", latency);
    draw("#traffic", `${counted(Math.round(latest(this.#ratios("votes", "at"))), "vote")} received`, bytes);
    show("#throughput strong", number(latest(txs)));
    show("#latency strong", recent ? duration(recent) : "–");
    show("#traffic strong", size(latest(bytes)));
  }

  /** @param {keyof Sample} over @param {keyof Sample} under @returns {number[]} */
  #ratios(over, under) {
    return this.#samples.slice(1).map((sample, i) => {
      const earlier = this.#samples[Math.max(0, i + 1 - SMOOTHING)];
      return sample[under] > earlier[under] ? (sample[over] - earlier[over]) / (sample[under] - earlier[under]) : 0;
    });
  }
}

/** @param {number[]} values */
const latest = (values) => values.at(-1) ?? 0;

/** @param {string} card @param {string} caption @param {number[]} values */
function draw(card, caption, values) {
  const top = Math.max(...values) || 1;
  const points = values.map((value, i) => `${i},${(39 - (32 * value) / top).toFixed(1)}`).join(" ");
  const width = Math.max(values.length - 1, 1);
  find(`${card} svg`).setAttribute("viewBox", `0 0 ${width} 40`);
  show(`${card} small`, caption);
  show(`${card} svg`, svg("polygon", { points: `0,40 ${points} ${values.length > 1 ? width : 0},40` }), svg("polyline", { points }));
}
