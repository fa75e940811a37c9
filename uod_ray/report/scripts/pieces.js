// Loads the pieces of a large run from disk. pieces.py says how they are written.

/** @import { Piece } from "./data.js" */
import { data } from "./data.js";
import { element, showAlarm } from "./elements.js";

/**
 * @typedef {string[] | Float64Array | Int32Array} Column
 *
 * @typedef {object} Tables
 * @property {{name: string[]}} names
 * @property {{image: Int32Array, score: Float64Array}} members Each group's best object in each image.
 * @property {{image: Int32Array, score: Float64Array}} nodes Each group's most typical first objects.
 * @property {{score: Float64Array}} scores Of each group's objects.
 * @property {Record<"image" | "place" | "cell" | "x0" | "y0" | "x1" | "y1", Int32Array>} crops
 * @property {{outcome: Int32Array, score: Float64Array}} outcomes Of each image's best box.
 * @property {{score: Float64Array, found: Int32Array}} curve The true objects that are found from each score up.
 */

/** @param {string} name */
export const fileUrl = (name) => `${data.folder}/${name}`;

/**
 * Gives the same promise for the same key, unless it has failed.
 * @template Key, Value
 * @param {(key: Key) => Promise<Value>} load
 * @returns {(key: Key) => Promise<Value>}
 */
export function remembered(load) {
  const promises = new Map();
  return (key) => {
    if (!promises.has(key)) {
      const promise = load(key);
      promises.set(key, promise);
      promise.catch(() => promises.delete(key));
    }
    return promises.get(key);
  };
}

/**
 * Runs a file beside the page, which is the one way to read it from disk. Settles also if it is missing.
 * @param {string} src
 * @returns {Promise<void>}
 */
export function runScript(src) {
  return new Promise((resolve) => {
    const script = element("script", { src });
    script.onload = script.onerror = () => {
      script.remove();
      resolve();
    };
    document.head.append(script);
  });
}

/** @type {(column: Piece[string]) => Column} */
function decodeColumn([type, content]) {
  if (type === "text") return content.split("\0");
  const text = atob(content);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return type === "real" ? new Float64Array(bytes.buffer) : new Int32Array(bytes.buffer);
}

/** @param {Piece} piece */
export const decodePiece = (piece) =>
  Object.fromEntries(Object.entries(piece).map(([name, column]) => [name, decodeColumn(column)]));

class MissingPiece extends Error {}

/** @type {Map<string, Piece>} */
const delivered = new Map();
Object.assign(window, { deliverPiece: delivered.set.bind(delivered) });

export const loadPiece = remembered(async (/** @type {string} */ name) => {
  await runScript(fileUrl(`${name}.js`));
  const piece = delivered.get(name);
  if (!piece) throw new MissingPiece(name);
  delivered.delete(name);
  return decodePiece(piece);
});

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof MissingPiece)) return;
  event.preventDefault();
  showAlarm(
    "Part of this report is missing. Reload the page if the run has changed. Otherwise keep the folder " +
      `"${data.folder}" beside report.html, or write it again with "uod-ray report".`,
  );
});

/** @param {Column[]} parts */
function joinColumn(parts) {
  if (Array.isArray(parts[0])) return parts.flat();
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const whole = parts[0] instanceof Float64Array ? new Float64Array(length) : new Int32Array(length);
  let start = 0;
  for (const part of /** @type {ArrayLike<number>[]} */ (parts)) {
    whole.set(part, start);
    start += part.length;
  }
  return whole;
}

const loadColumns = remembered(async (/** @type {string} */ table) => {
  const parts = await Promise.all(
    data.tables[table].map((part) => (typeof part === "string" ? loadPiece(part) : decodePiece(part))),
  );
  const names = Object.keys(parts[0]);
  return Object.fromEntries(names.map((name) => [name, joinColumn(parts.map((part) => part[name]))]));
});

/** A whole table, by column. A small one lies in the page. */
export const loadTable = /** @type {<Name extends keyof Tables>(name: Name) => Promise<Tables[Name]>} */ (
  loadColumns
);
