// The user's edits on their way to the disk. They are sent in order, again and again until the server has them.
//
// Until then the browser's storage holds them too, so that closing the tab loses none.

/** @import { Box } from "../../report/scripts/run.js" */
/** @import { Shape } from "./server.js" */
import { ask, BASE, news, Refusal, refreshState } from "./server.js";
import { toast } from "./toast.js";

/**
 * @typedef {{op: "put_box", id: string, image: number, box: Box, kind: string, mask: string | null, is_right: boolean}
 *   | {op: "remove_box", id: string}
 *   | {op: "mark_image", image: number, is_done?: boolean, regions?: Box[]}
 *   | {op: "name_class", id: string, name: string}
 *   | {op: "drop_class", id: string}} Operation
 * @typedef {{id: string, title?: string, operations?: Operation[], travel?: "undo" | "redo"}} Edit
 */

const PREFIX = `edit ${new URL(BASE).pathname} `;
const RETRY_MILLISECONDS = 1000;
const REMEMBERED = 50;

export const outbox = {
  /** @type {Edit[]} */
  waiting: Object.keys(localStorage)
    .filter((key) => key.startsWith(PREFIX))
    .sort()
    .map((key) => JSON.parse(String(localStorage.getItem(key)))),
  /** @type {string | null} Why the first of them could not be saved. */
  obstacle: null,
};

/** @type {{edit: Edit, revision: number}[]} The last ones that were saved. A view may not have heard of them. */
let saved = [];
let isSending = false;
let lastTime = 0;

/** @param {string} prefix */
export const newId = (prefix) => prefix + crypto.randomUUID().replaceAll("-", "").slice(0, 16);

/** @param {Omit<Edit, "id">} content */
function post(content) {
  lastTime = Math.max(Date.now(), lastTime + 1);
  const edit = { id: newId(`${lastTime}-`), ...content };
  outbox.waiting.push(edit);
  try {
    localStorage.setItem(PREFIX + edit.id, JSON.stringify(edit));
  } catch {
    // It is full. The edit is sent all the same, and leaving the page asks first.
  }
  news.dispatchEvent(new Event("edit"));
  send();
}

/** @type {(title: string, operations: Operation[]) => void} */
export function submit(title, operations) {
  if (operations.length) post({ title: title.slice(0, 200).toWellFormed(), operations });
}

/** @param {"undo" | "redo"} way */
export const travel = (way) => post({ travel: way });

/** @type {(shape: Omit<Shape, "score" | "verdict">, isRight?: boolean) => Operation} */
export const putBox = ({ id, image, box, kind, mask }, isRight = true) => ({
  op: "put_box",
  id,
  image,
  box,
  kind,
  mask: mask ?? null,
  is_right: isRight,
});

/**
 * This tab's operations that an answer of the server at `revision` does not show yet.
 * @param {number} revision
 */
export function operationsAfter(revision) {
  const edits = [
    ...saved.filter((each) => each.revision > revision).map((each) => each.edit),
    ...outbox.waiting,
  ];
  return edits.flatMap((edit) => edit.operations ?? []);
}

/**
 * The user's boxes by id: those of an answer at `revision`, with this tab's later edits.
 * @type {(shapes: Shape[], revision: number) => Map<string, Shape>}
 */
export function withLocalEdits(shapes, revision) {
  const byId = new Map(shapes.map((shape) => [shape.id, shape]));
  for (const each of operationsAfter(revision)) {
    if (each.op === "remove_box") byId.delete(each.id);
    if (each.op === "put_box")
      byId.set(each.id, { ...each, score: 1, verdict: each.is_right ? "right" : "wrong" });
  }
  return byId;
}

/** @param {Edit} edit */
async function deliver(edit) {
  try {
    const { revision, title, image } = await ask("edit", edit);
    saved = [...saved.slice(-REMEMBERED), { edit, revision }];
    if (edit.travel) {
      toast(
        title === null
          ? `Nothing to ${edit.travel}`
          : `${edit.travel === "undo" ? "Undone" : "Redone"}: ${title}`,
      );
      news.dispatchEvent(new CustomEvent("travelled", { detail: image }));
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    toast(`Not saved: ${error.message}`);
  }
}

export async function send() {
  if (isSending) return;
  isSending = true;
  while (outbox.waiting.length) {
    try {
      await deliver(outbox.waiting[0]);
      localStorage.removeItem(PREFIX + outbox.waiting.shift()?.id);
      outbox.obstacle = null;
    } catch (error) {
      outbox.obstacle = /** @type {Error} */ (error).message;
    }
    news.dispatchEvent(new Event("edit"));
    if (outbox.obstacle) await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
  }
  isSending = false;
  refreshState();
}

/** Resolves once the server has every edit, so that its next answer shows them. */
export async function allSaved() {
  while (outbox.waiting.length)
    await new Promise((resolve) => news.addEventListener("edit", resolve, { once: true }));
}

addEventListener("beforeunload", (event) => {
  if (outbox.waiting.some(({ id }) => !localStorage.getItem(PREFIX + id))) event.preventDefault();
});
