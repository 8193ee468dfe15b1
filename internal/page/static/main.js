// @ts-check
// Polls the node and draws what it says. It never fetches a block's transactions.

/** @import {Accusations, Block, Members, Status} from "./api.js" */
import { showAgreement } from "./agreement.js";
import { get, request } from "./api.js";
import { showBlocks } from "./blocks.js";
import { counted, find, html, number, show } from "./dom.js";
import { Figures } from "./figures.js";
import { showEvidence, showMembers } from "./members.js";
import { startQueryBox } from "./query.js";
import { startSubmitBox } from "./submit.js";

const STATUS_MS = 200;
const DETAILS_MS = 1000;
const RETRY_MS = 1000;
const BLOCKS = 8;

/** @type {Record<string, string>} */
const TONES = { idle: "good", deciding: "accent", syncing: "warn", isolated: "bad", stalled: "bad", halted: "warn", failed: "bad" };

/** Something that is fetched again only when the status says that it may have changed. @template T */
class Cached {
  #version = "";

  /** @param {string} path @param {T} value */
  constructor(path, value) {
    this.path = path;
    this.value = value;
  }

  /** @param {string} version */
  async refresh(version) {
    if (version === this.#version) return;
    this.value = await get(this.path);
    this.#version = version;
  }
}

const recent = new Cached(`v1/blocks?limit=${3 * BLOCKS}`, { blocks: /** @type {Block[]} */ ([]) });
const members = new Cached("v1/members", /** @type {Members} */ ({ members: [], pending: null, proposed: [] }));
const accused = new Cached("v1/evidence", /** @type {Accusations} */ ({ evidence: [], names: [] }));
const figures = new Figures();
let detailsDue = 0;

/** @param {Status} status */
async function refreshDetails(status) {
  detailsDue = performance.now() + DETAILS_MS;
  const version = `${status.chain_id} ${status.height}`;
  await Promise.all([
    members.refresh(version),
    accused.refresh(`${version} ${status.stats.equivocations}`),
    request("metrics").then(async (response) => figures.add(status, await response.text())),
  ]);
}

/** @param {string} state @param {string} tone @param {string[]} troubles @param {string[]} warnings */
function showState(state, tone, troubles, warnings) {
  find("#state").className = `pill ${tone}`;
  show("#state", state);
  show("#alerts",
    ...troubles.map((text) => html("p", { class: `alert ${tone}` }, text)),
    ...warnings.map((text) => html("p", { class: "alert warn" }, text)));
}

/** @param {Status} status */
function draw(status) {
  const calm = status.state === "idle" || status.state === "deciding";
  // The blocks were asked for after the status, and may be ahead of it.
  const blocks = recent.value.blocks.filter((b, i) => b.height <= status.height || i >= 2 * BLOCKS).slice(0, BLOCKS);
  document.title = `${status.name || status.role} · Coincide`;
  showState(status.state, TONES[status.state], calm ? [] : [status.reason], status.warnings);
  show("#reason", calm ? status.reason : "");
  show("#identity", [status.name, status.role, status.protocol, `chain ${status.chain_id.slice(0, 12)}`].filter(Boolean).join(" · "));
  show("#height strong", number(status.height));
  show("#pending", `${counted(status.pending_txs, "transaction")} pending here`);
  showAgreement(status, members.value.members.map((m) => m.name), blocks[0]);
  showMembers(status, members.value, accused.value);
  showEvidence(accused.value);
  showBlocks(blocks, status.stats);
}

/** @returns {Promise<number>} how long to wait before the next poll */
async function poll() {
  if (document.hidden) return STATUS_MS;
  try {
    /** @type {Status} */
    const status = await get("v1/status");
    // The status must be shown even when a failed or busy node gives nothing else.
    await Promise.allSettled([recent.refresh(`${status.chain_id} ${status.height}`), performance.now() >= detailsDue && refreshDetails(status)]);
    document.body.classList.remove("offline");
    draw(status);
    return STATUS_MS;
  } catch (error) {
    document.body.classList.add("offline");
    show("#reason");
    showState("offline", "bad", [`The node does not answer (${error instanceof Error ? error.message : error}). Trying again.`], []);
    return RETRY_MS;
  }
}

startSubmitBox();
startQueryBox();
for (;;) {
  const pause = await poll();
  await new Promise((resume) => setTimeout(resume, pause));
}
