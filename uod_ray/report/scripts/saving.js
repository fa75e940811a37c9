// The files that the page saves: the groups' names for `export`, and the examples for `learn`.

/** @import { Drawn } from "./drafts.js" */
/** @import { RunImage } from "./run.js" */
import { appearances, isKept, modelClasses, nameOf } from "./classes.js";
import { data } from "./data.js";
import { element } from "./elements.js";
import { groups } from "./run.js";

/**
 * @typedef {{name: string, text: string, type: string}} SavedFile
 * @typedef {{image: RunImage, boxes: Drawn[], isPartial: boolean}} Example
 */

/**
 * A file is named after its content, which includes its run. Under a fixed name a browser would save a second
 * one as "names (1).csv", and the command would quietly read the first.
 * @param {string} text
 */
function digestOf(text) {
  let hash = 0x811c9dc5; // FNV-1a
  for (let place = 0; place < text.length; place++)
    hash = Math.imul(hash ^ text.charCodeAt(place), 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, "0");
}

/** @param {SavedFile} file */
export function download({ name, text, type }) {
  element("a", { href: URL.createObjectURL(new Blob([text], { type })), download: name }).click();
}

/** @param {string} text */
function csvField(text) {
  // The apostrophe keeps a spreadsheet from running the name as a formula. `export` takes it off again.
  const inert = text.replace(/^[=+\-@']/, "'$&");
  return /[",;]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** @returns {SavedFile} */
export function namesFile() {
  const rows = groups.map((group) => [
    group.number,
    isKept(group) ? csvField(nameOf(group)) : "",
    data.groupsKey,
  ]);
  const text = [["group", "name", "run"], ...rows].map((row) => `${row.join(",")}\r\n`).join("");
  return { name: `names-${digestOf(text)}.csv`, text, type: "text/csv;charset=utf-8" };
}

/** @type {(box: number[], image: number, category: number) => object} */
const annotation = ([x0, y0, x1, y1], image, category) => ({
  image_id: image + 1,
  category_id: category + 1,
  bbox: [x0, y0, x1 - x0, y1 - y0],
  area: (x1 - x0) * (y1 - y0),
  iscrowd: 0,
});

/**
 * COCO JSON. Its description says that it is our own, in which an image without a box is background.
 * @param {Example[]} examples
 * @returns {SavedFile}
 */
export function examplesFile(examples) {
  const look = appearances();
  const used = new Set(examples.flatMap(({ boxes }) => boxes.map(({ kind }) => look(kind).name)));
  // Classes keep their numbers from one round to the next.
  const names = [
    ...new Set([...modelClasses.map(nameOf).filter((name) => used.has(name)), ...[...used].sort()]),
  ];
  const annotations = examples.flatMap(({ image, boxes, isPartial }, place) => {
    const found = boxes.map(({ box, kind }) => annotation(box, place, names.indexOf(look(kind).name)));
    const rest = { ...annotation([0, 0, image.width, image.height], place, 0), iscrowd: 1, unlabelled: true };
    return isPartial ? [...found, rest] : found;
  });
  const text = JSON.stringify({
    info: { description: "Examples for uod-ray learn", run: data.id },
    licenses: [],
    categories: names.map((name, place) => ({ id: place + 1, name })),
    images: examples.map(({ image: { name, width, height } }, place) => ({
      id: place + 1,
      file_name: name,
      width,
      height,
    })),
    annotations: annotations.map((each, place) => ({ id: place + 1, ...each })),
  });
  return { name: `examples-${examples.length}-${digestOf(text)}.json`, text, type: "application/json" };
}
