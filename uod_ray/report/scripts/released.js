// Takes over the names and drafts that released pages left in this browser. released.py gives their keys.

/** @import { Entries } from "./state.js" */
import { storedTexts } from "./browser-keeper.js";
import { keptKey, nameKey } from "./classes.js";
import { data } from "./data.js";
import { draftKey, packed } from "./drafts.js";
import { groupId } from "./run.js";
import { state } from "./state.js";

/** @typedef {{width: number, height: number, done: boolean, boxes: {name: string, box: number[]}[]}} Released */

/** What the state has ever held wins, so nothing that the user has deleted comes back. */
export function adoptReleasedWork() {
  /** @type {Entries} */
  const found = new Map();
  for (const [key, numbers] of data.released.names) {
    /** @type {[typed: string, isKept: boolean][]} */
    const rows = JSON.parse(storedTexts(`uod-ray:${key}`).get("") ?? "[]");
    for (const [place, [typed, isKept]] of rows.entries()) {
      const group = { id: groupId(numbers[place]), defaultName: "" };
      if (typed) found.set(nameKey(group), typed);
      if (!isKept) found.set(keptKey(group), false);
    }
  }
  for (const key of data.released.drafts) {
    for (const [image, text] of storedTexts(`uod-ray:boxes:${key}:`)) {
      /** @type {Released} */
      const draft = JSON.parse(text);
      const boxes = draft.boxes.map(({ name, box }) => ({
        box,
        kind: { id: `typed/${name}`, defaultName: name },
      }));
      found.set(draftKey({ name: image }), packed(draft, { done: draft.done, boxes }));
    }
  }
  const fresh = new Map([...found].filter(([key]) => !state.has(key)));
  if (fresh.size) state.change(fresh);
}
