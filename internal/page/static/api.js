// @ts-check
// The node's answers, as far as the page reads them. /openapi.json has the rest.

/**
 * @typedef {{n: number, f: number, lambda: number, w: number}} Committee
 * @typedef {{round: number, step: string, needed: number, voters: string[], missing: string[], awaited: boolean}} Step
 * @typedef {{height: number, steps: Step[]}} Flight
 * @typedef {{fast: number, slow: number, empty: number, txs: number, bytes_sent: number, bytes_received: number,
 *   votes_received: number, equivocations: number}} Stats
 * @typedef {{name: string, member: boolean, relay: string}} Link
 * @typedef {{state: string, reason: string, warnings: string[], chain_id: string, protocol: string, name: string,
 *   role: string, epoch: number, overlap: number, committee: Committee, adaptive: boolean,
 *   height: number, pending_txs: number, peers: number,
 *   links: Link[], unreachable: string[], steps: Step[], in_flight: Flight[], stats: Stats}} Status
 * @typedef {{added: string[], removed: string[], committee: Committee, approvers: string[], needed: number,
 *   rules?: {name: string, from: string, to: string}[]}} Change
 * @typedef {{members: {name: string}[], pending: Change | null, proposed: Change[]}} Members
 * @typedef {{height: number, hash: string, time: number, outcome: "fast" | "slow" | "empty", txs: number,
 *   bytes: number, step: string, proposer: string, signers: string[]}} Block
 * @typedef {{evidence: {height: number, step: string}[], names: string[]}} Accusations
 */

const POLL_TIMEOUT_MS = 10_000;

/** An answer other than success. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message @param {{accepted?: boolean, height?: number}} [body] */
  constructor(status, message, body = {}) {
    super(message);
    this.status = status;
    this.accepted = body.accepted === true;
    this.height = body.height;
  }
}

/** @param {string} path @param {RequestInit} [options] @returns {Promise<Response>} */
export async function request(path, options = { signal: AbortSignal.timeout(POLL_TIMEOUT_MS) }) {
  const response = await fetch(path, options);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `status ${response.status}`, body);
}

/** @template T @param {string} path @returns {Promise<T>} */
export async function get(path) {
  return (await request(path)).json();
}
