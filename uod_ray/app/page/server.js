// Requests to the server, and the state that it reports.

/** @import { Box } from "../../report/scripts/run.js" */

/**
 * @typedef {"right" | "wrong" | "sure" | "weak"} Verdict The first two are the user's, the others a model's.
 * @typedef {{id: string, image: number, box: Box, kind: string, mask?: string | null, score: number, verdict: Verdict}} Shape
 * @typedef {{id: string, name: string, position: number, is_group: boolean} & Record<Verdict, number>} Kind
 * @typedef {{step: string, done: number, total: number}} Progress
 *
 * @typedef {object} State See `state.py`.
 * @property {number} version Changes with the database, ...
 * @property {number} revision ... and this only with the user's work.
 * @property {number} looked Changes with the suggestions.
 * @property {number} images
 * @property {number} done
 * @property {number} seen
 * @property {number} checkable
 * @property {Kind[]} classes
 * @property {Record<string, string>} aliases
 * @property {string | null} undo
 * @property {string | null} redo
 * @property {{doing: string, done: number, total: number, cause: string | null}} learner
 * @property {"ready" | "loading" | "missing"} segmenter
 * @property {string | null} segmenter_cause
 * @property {{command: string, state: string, stage: string | null, progress: Progress | null, cause: string | null} | null} job
 * @property {{state: string, place: string, objects: number, notes: string[], cause: string | null} | null} export
 * @property {string | null} trouble
 */

/** It holds the token. */
export const BASE = new URL("../../", import.meta.url).href;
/** The browser keeps pictures only for this visit, since a file may change between two. */
const LOADED = Date.now();
const POLL_MILLISECONDS = 600;

/** The server has understood the request, and will never grant it. */
export class Refusal extends Error {}

/** Sends "state" after each answer to a poll, "version" if the database has changed, and "edit" at a local one. */
export const news = new EventTarget();

export const server = {
  state: /** @type {State} */ ({}),
  /** @type {string | null} Why it does not answer. */
  outage: null,
};

/**
 * Rejects with a Refusal, or with an Error if it is worth trying again.
 * @type {(route: string, message?: object) => Promise<any>}
 */
export async function ask(route, message = {}) {
  const answer = await fetch(`${BASE}api/${route}`, { method: "POST", body: JSON.stringify(message) }).catch(
    () => {
      throw new Error("The server is gone. Start uod-ray label again, and this page carries on.");
    },
  );
  const text = await answer.text();
  if (answer.ok) return JSON.parse(text);
  const cause = answer.headers.get("Content-Type") === "application/json" ? JSON.parse(text).error : text;
  if (answer.status === 507)
    throw new Error(`The run cannot be written: ${cause}. Make room, and this page carries on.`);
  throw [400, 413].includes(answer.status) ? new Refusal(cause) : new Error(cause);
}

let asked = 0;
let answered = 0;

export async function refreshState() {
  const [turn, before, wasOut] = [++asked, server.state, server.outage];
  try {
    const state = await ask("state");
    if (turn < answered) return;
    answered = turn;
    Object.assign(server, { state, outage: null });
  } catch (error) {
    server.outage = /** @type {Error} */ (error).message;
  }
  news.dispatchEvent(new Event("state"));
  if (!server.outage && (wasOut || server.state.version !== before.version))
    news.dispatchEvent(new Event("version"));
}

export async function keepPolling() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    await refreshState();
  }
}

/** @type {(image: number, side: number, box?: Box) => string} */
export function pictureUrl(image, side, box) {
  const part = box ? `&x0=${box[0]}&y0=${box[1]}&x1=${box[2]}&y1=${box[3]}` : "";
  return `${BASE}pictures/${image}?side=${side}${part}&since=${LOADED}`;
}
