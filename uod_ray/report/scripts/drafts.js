// The boxes that the user has corrected: a draft for each image.

/** @import { Kind } from "./classes.js" */
/** @import { Box, RunImage } from "./run.js" */
import { isKept, modelClasses, nameOf } from "./classes.js";
import { badge } from "./elements.js";
import { loadTable } from "./pieces.js";
import { exampleRows, groups, loadImages, partialRows } from "./run.js";
import { shownObjects } from "./shown.js";
import { state } from "./state.js";

/**
 * @typedef {{box: Box, kind: Kind}} Drawn
 * @typedef {{done: boolean, boxes: Drawn[]}} Draft
 * @typedef {{width: number, height: number, digest?: string, thumbnail?: string}} Identity
 * @typedef {Identity & {done: boolean, kinds: Kind[], boxes: number[][]}} StoredDraft
 *   Each box is its corners and its place in `kinds`: a browser keeps only about five million characters.
 */

const PREFIX = "draft:";

/**
 * By the image's name, which outlasts its row.
 * @param {{name: string}} image
 */
export const draftKey = ({ name }) => PREFIX + name;

/** @type {(image: Identity, draft: Draft) => StoredDraft} */
export function packed({ width, height, digest, thumbnail }, { done, boxes }) {
  const byId = new Map(boxes.map(({ kind }) => [kind.id, kind.defaultName]));
  const places = new Map([...byId.keys()].map((id, place) => [id, place]));
  const kinds = [...byId].map(([id, defaultName]) => ({ id, defaultName }));
  const rows = boxes.map(({ box, kind }) => [...box, Number(places.get(kind.id))]);
  return { width, height, digest, thumbnail, done, kinds, boxes: rows };
}

/** @type {WeakMap<StoredDraft, Draft>} */
const unpacked = new WeakMap();

/**
 * Another picture may have come under the same name. An edit of a file's metadata leaves its thumbnail as it was.
 * @type {(stored: Identity, image: RunImage) => boolean}
 */
const isOf = (stored, image) =>
  stored.width === image.width &&
  stored.height === image.height &&
  (!stored.digest || stored.digest === image.digest || stored.thumbnail === image.thumbnail);

/**
 * What the user has made of an image, if anything.
 * @param {RunImage} image
 */
export function storedDraft(image) {
  const stored = /** @type {StoredDraft | null} */ (state.get(draftKey(image)));
  if (!stored || !isOf(stored, image)) return null;
  const draft = unpacked.get(stored) ?? {
    done: stored.done,
    boxes: stored.boxes.map((row) => ({ box: row.slice(0, 4), kind: stored.kinds[row[4]] })),
  };
  unpacked.set(stored, draft);
  return draft;
}

/** @type {(objects: RunImage["objects"]) => Drawn[]} */
const asDrawn = (objects) => objects.map(({ box, group }) => ({ box, kind: group }));

/**
 * The boxes with which an image taught the run.
 * @param {RunImage} image
 */
export const givenBoxes = (image) => asDrawn(image.objects.filter((object) => object.isGiven));

/**
 * The user's draft, or else the run's own boxes. An example keeps all that it was given.
 * @param {RunImage} image
 * @returns {Draft}
 */
export function draftOf(image) {
  const stored = storedDraft(image);
  if (stored) return stored;
  if (exampleRows.has(image.row) && !partialRows.has(image.row))
    return { done: true, boxes: givenBoxes(image) };
  const found = shownObjects(image).filter((object) => !object.isGiven);
  return { done: false, boxes: [...givenBoxes(image), ...asDrawn(found)] };
}

/** @param {RunImage} image */
export function progressBadge(image) {
  const draft = storedDraft(image);
  if (draft) return badge(draft.done ? "done" : "started");
  if (partialRows.has(image.row)) return badge("started", "partly labelled");
  return exampleRows.has(image.row) && badge("done", "example");
}

/** The images that have a draft or were examples, by name. */
export async function workedImages() {
  const rows = new Set(exampleRows);
  const drafts = state.under(PREFIX);
  const names = drafts.size ? (await loadTable("names")).name : [];
  for (const [row, name] of names.entries()) if (drafts.has(name)) rows.add(row);
  return (await loadImages(rows))
    .filter((image) => storedDraft(image) || exampleRows.has(image.row))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Each class of any draft, once. */
export function draftedKinds() {
  const drafts = /** @type {StoredDraft[]} */ ([...state.under(PREFIX).values()]);
  return [...new Map(drafts.flatMap(({ kinds }) => kinds).map((kind) => [kind.id, kind])).values()];
}

/**
 * The class of this name. It is made if there is none.
 * @param {string} name
 * @returns {Kind}
 */
export function kindNamed(name) {
  const known = [...groups.filter(isKept), ...modelClasses, ...draftedKinds()];
  const id = `typed/${Math.random().toString(36).slice(2)}`;
  return known.find((kind) => nameOf(kind) === name) ?? { id, defaultName: name };
}
