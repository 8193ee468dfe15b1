// @ts-check
// The votes of the height being decided and of those in flight after it, and the certificate of the last one.

/** @import {Block, Status, Step} from "./api.js" */
import { counted, find, html, listed, number, show } from "./dom.js";

const FAST_PATH = ["FIRST", "SECOND", "INIT", "CONVERGE"];
const MAX_NAMED_SEATS = 8;
const MAX_SEATS = 100;
const MAX_LATER_STEPS = 8;

/** @param {Status} status @param {string[]} members @param {Block | undefined} last */
export function showAgreement(status, members, last) {
  const { n, f, lambda, w } = status.committee;
  const seats = lambda < n ? `secret committees of about ${lambda} in ${n}, on ${status.adaptive ? "seats bound to values" : "static seats"}` : `all ${n} speak`;
  show("#committee", `${seats} · ${w} make a quorum · bears ${f} faulty`);

  const stuck = status.state === "stalled" || status.state === "isolated";
  const doing = stuck ? "is stuck" : status.state === "idle" ? "starts when there is a transaction" : "is being decided";
  show("#deciding", `Height ${number(status.height + 1)} ${status.state === "failed" ? "goes on without this node" : doing}`);

  /** @param {string} name @returns {Step} */
  const current = (name) =>
    status.steps.find((s) => s.step === name) ?? { step: name, round: 0, needed: w, voters: [], missing: [], awaited: false };
  const later = status.steps.filter((s) => !FAST_PATH.includes(s.step));
  const shown = later.filter((s, i) => s.awaited || i >= later.length - MAX_LATER_STEPS);
  show("#steps", ...[...FAST_PATH.map(current), ...shown].map((step) => stepRow(step, members, stuck && step.awaited)));

  showLater(status, members);

  if (last) {
    show("#certified", `Block ${number(last.height)} is final, with this certificate`);
    const step = { step: last.step, round: 0, needed: last.signers.length, voters: last.signers, missing: [], awaited: false };
    show("#certificate", stepRow(step, members, false));
  }
}

/** Each height that the rules allow in flight keeps its row, so that the page does not jump.
 * @param {Status} status @param {string[]} members */
function showLater(status, members) {
  find("#overlap").hidden = status.overlap < 2;
  show("#overlap", `${counted(status.in_flight.length, "height")} in flight, of at most ${status.overlap}`);
  const first = Math.max(status.height + 1, (status.in_flight.at(-1)?.height ?? 0) + 1 - status.overlap);
  show("#later", ...Array.from({ length: status.overlap - 1 }, (_, i) => {
    const height = first + 1 + i;
    const reached = status.in_flight.find((flight) => flight.height === height)?.steps.findLast((s) => s.voters.length > 0);
    const step = reached ?? { step: FAST_PATH[0], round: 0, needed: status.committee.w, voters: [], missing: [], awaited: false };
    return html("div", {}, html("small", {}, `Height ${number(height)}`), stepRow(step, members, false));
  }));
}

/** @param {Step} step @param {string[]} members @param {boolean} stuck */
function stepRow(step, members, stuck) {
  const votes = step.voters.length;
  const tone = stuck ? "warn" : votes >= step.needed ? "good" : votes > 0 ? "accent" : "";
  const row = html("div", { class: `step ${tone}` },
    html("b", {}, step.round > 0 ? `${step.step} #${step.round}` : step.step),
    members.length > MAX_SEATS ? html("progress", { value: votes, max: step.needed }) : seatRow(step, members, stuck),
    html("small", {}, votes >= step.needed ? counted(votes, "vote") : `${votes} of ${step.needed}`));
  if (stuck && step.missing.length > 0) row.append(html("p", { class: "bad" }, `No vote from ${listed(step.missing)}`));
  return row;
}

/** @param {Step} step @param {string[]} members @param {boolean} stuck */
function seatRow(step, members, stuck) {
  const named = members.length <= MAX_NAMED_SEATS;
  const seats = members.map((name) => {
    const kind = step.voters.includes(name) ? "voted" : stuck && step.missing.includes(name) ? "bad" : "open";
    return html("span", { class: `seat ${kind}`, title: name }, named ? name : "");
  });
  return html("div", { class: named ? "seats" : "seats many", role: "img", "aria-label": `Votes: ${listed(step.voters) || "none"}` }, ...seats);
}
