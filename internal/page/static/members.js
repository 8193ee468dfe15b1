// @ts-check
// The members, this node's links to them, the changes under way, and who equivocated.

/** @import {Accusations, Change, Link, Members, Status} from "./api.js" */
import { clip, counted, entry, find, html, listed, number, show, svg } from "./dom.js";

const RADIUS = 112;
const MAX_LABELS = 16;
const MAX_DRAWN = 128;

/** @typedef {{name: string, tone: string, standing: string, link?: Link}} Seen */

/** @param {Status} status @param {Members} set @param {Accusations} accused */
export function showMembers(status, set, accused) {
  const links = new Map(status.links.map((link) => [link.name, link]));
  const seen = set.members.map(({ name }) => standingOf(name, status, links.get(name), accused));
  const guests = status.links.filter((link) => !link.member).length;
  show("#peers", `epoch ${status.epoch} · ${counted(status.peers, "link")}${guests ? `, ${guests} to non-members` : ""}`);
  showRing(seen.filter((m, i) => i < MAX_DRAWN || m.name === status.name), status.name);

  const groups = Map.groupBy(seen, (m) => m.standing);
  show("#members", ...[...groups].map(([standing, members]) => {
    const names = members.map((m) => m.name);
    const brief = names.length > 1 && members[0].tone !== "bad";
    return html("li", { class: members[0].tone, title: names.join(", ") }, brief ? `${names.length} ${standing}` : `${standing}: ${listed(names)}`);
  }));
  show("#changes", ...[...(set.pending ? [set.pending] : []), ...set.proposed].map(changeEntry));
}

/** @param {string} name @param {Status} status @param {Link | undefined} link @param {Accusations} accused @returns {Seen} */
function standingOf(name, status, link, accused) {
  const [tone, standing] =
    name === status.name ? ["accent", "this node"]
    : status.unreachable.includes(name) ? ["bad", "unreachable"]
    : accused.names.includes(name) ? ["warn", "equivocated"]
    : link?.relay ? ["good", `relayed by ${link.relay}`]
    : link ? ["good", "linked"]
    : ["", "not linked directly"];
  return { name, tone, standing, link };
}

/** A member is at the top of its own ring, and any other node in the middle. @param {Seen[]} members @param {string} self */
function showRing(members, self) {
  const own = members.findIndex((m) => m.name === self);
  const labelled = members.length <= MAX_LABELS;
  const radius = labelled ? RADIUS : RADIUS + 24;
  const from = own < 0 ? 0 : -radius;
  const dots = members.map((m, i) => {
    const angle = (2 * Math.PI * (i - Math.max(own, 0))) / members.length;
    const [x, y] = [Math.sin(angle), -Math.cos(angle)];
    const dot = svg("g", { class: m.tone }, svg("title", {}, `${m.name}: ${m.standing}`));
    if (m.link || m.tone === "bad") dot.append(svg("line", { class: m.link?.relay ? "relayed" : "", x1: 0, y1: from, x2: x * radius, y2: y * radius }));
    dot.append(svg("circle", { cx: x * radius, cy: y * radius, r: Math.min(11, 360 / members.length) + (i === own ? 2 : 0) }));
    const anchor = Math.abs(x) < 0.1 ? "middle" : x > 0 ? "start" : "end";
    if (labelled) dot.append(svg("text", { x: x * (radius + 19), y: y * (radius + 25), "text-anchor": anchor }, clip(m.name, 11)));
    return dot;
  });
  const hub = own < 0 ? [svg("g", { class: "accent" }, svg("title", {}, "this node"), svg("circle", { r: 9 }))] : dots.splice(own, 1);
  find("#ring").classList.toggle("many", !labelled);
  show("#ring", svg("circle", { class: "orbit", r: radius }), ...dots, ...hub);
}

/** @param {Change} change */
function changeEntry({ added, removed, committee, approvers, needed, rules = [] }) {
  const parts = [
    ...removed.map((name) => (added.includes(name) ? `new keys for ${name}` : `remove ${name}`)),
    ...added.filter((name) => !removed.includes(name)).map((name) => `add ${name}`),
    ...rules.map(({ name, from, to }) => (name === "extra" ? "rules that this release does not know" : `${name} from ${from} to ${to}`)),
  ];
  const what = parts.join(", ") || "a new policy";
  const result = `${counted(committee.n, "member")}, bearing ${committee.f} faulty`;
  return needed > 0
    ? entry("accent", `Proposed: ${what}`, `${result} · approved by ${listed(approvers)} · needs ${needed} more`)
    : entry("good", `Taking effect: ${what}`, result);
}

/** @param {Accusations} accused */
export function showEvidence({ evidence, names }) {
  find("#faults").hidden = evidence.length === 0;
  show("#evidence", ...[...Map.groupBy(evidence, (_, i) => names[i])].map(([name, proofs]) =>
    entry("warn", `${name} signed two values in one step`, `${counted(proofs.length, "proof")}, from ${proofs[0].step} of height ${number(proofs[0].height)} on`)));
}
