// The run's groups, images and objects, as linked records. An image is known by its row, and loaded on demand.

/** @import { GroupTable, StoredGroup } from "./data.js" */
import { data } from "./data.js";
import { numbersBelow } from "./numbers.js";
import { decodePiece, loadPiece, remembered } from "./pieces.js";

/**
 * @typedef {number[]} Box Left, top, right and bottom, in the pixels of the upright, full-size image.
 * @typedef {StoredGroup & {id: string, spans: Record<GroupTable, [start: number, end: number]>}} Group
 *
 * @typedef {object} Found One of the run's objects.
 * @property {RunImage} image
 * @property {Box} box
 * @property {number} score
 * @property {Group} group
 * @property {boolean} isGiven Whether it is one of the user's examples.
 * @property {string | undefined} mask
 *
 * @typedef {object} RunImage
 * @property {number} row
 * @property {string} name
 * @property {string} digest Of its file.
 * @property {string} thumbnail A path in the run, which is named after the pixels.
 * @property {boolean} hasOriginal Whether a browser may show the file of this name in the images' root.
 * @property {number} width
 * @property {number} height
 * @property {string} warning
 * @property {number} outcome
 * @property {Box[]} truth
 * @property {{row: number, score: number}[]} matches The strongest first.
 * @property {Found[]} objects The best first.
 *
 * @typedef {Record<"image" | "digest" | "thumbnail" | "warning", string[]>
 *   & Record<"row" | "size" | "original" | "objects" | "box" | "group" | "given" | "edges" | "neighbor", Int32Array>
 *   & Record<"score" | "match", Float64Array>
 *   & {mask?: string[], outcome?: Int32Array, truths: Int32Array, truth?: Float64Array}} Records
 */

export const UNGROUPED = -1;
export const exampleRows = new Set(data.examples);
export const partialRows = new Set(data.partial);

/** @param {number} number */
export const groupId = (number) => `${data.groupsKey}/${number}`;

const tableEnds = { crops: 0, members: 0, nodes: 0, scores: 0 };

/** @type {Group[]} */
export const groups = data.groups.map((group) => {
  /** @type {(table: GroupTable) => [number, number]} */
  const span = (table) => {
    tableEnds[table] += group.rows[table];
    return [tableEnds[table] - group.rows[table], tableEnds[table]];
  };
  const spans = {
    crops: span("crops"),
    members: span("members"),
    nodes: span("nodes"),
    scores: span("scores"),
  };
  return { ...group, id: groupId(group.number), spans };
});

/** @type {Record<number, Group>} */
const groupByNumber = Object.fromEntries(groups.map((group) => [group.number, group]));

/** @type {(column: ArrayLike<number>, entry: number) => Box} */
const boxAt = (column, entry) => [0, 1, 2, 3].map((corner) => column[4 * entry + corner]);

/** @type {(piece: Records, place: number) => RunImage} */
function imageRecord(piece, place) {
  /** @param {Int32Array} starts */
  const entries = (starts) => numbersBelow(starts[place + 1] - starts[place]).map((n) => starts[place] + n);
  const { truth } = piece;
  /** @type {RunImage} */
  const image = {
    row: piece.row[place],
    name: piece.image[place],
    digest: piece.digest[place],
    thumbnail: piece.thumbnail[place],
    hasOriginal: Boolean(piece.original[place]),
    width: piece.size[2 * place],
    height: piece.size[2 * place + 1],
    warning: piece.warning[place],
    outcome: piece.outcome?.[place] ?? 0,
    truth: truth ? entries(piece.truths).map((entry) => boxAt(truth, entry)) : [],
    matches: entries(piece.edges).map((entry) => ({ row: piece.neighbor[entry], score: piece.match[entry] })),
    objects: [],
  };
  image.objects = entries(piece.objects).map((entry) => ({
    image,
    box: boxAt(piece.box, entry),
    score: piece.score[entry],
    group: groupByNumber[piece.group[entry]],
    isGiven: Boolean(piece.given[entry]),
    mask: piece.mask?.[entry],
  }));
  return image;
}

const front = /** @type {Records} */ (decodePiece(data.front));
const frontPlaces = new Map(Array.from(front.row, (row, place) => [row, place]));

export const loadImage = remembered(async (/** @type {number} */ row) => {
  const place = frontPlaces.get(row);
  if (place !== undefined) return imageRecord(front, place);
  const piece = data.pieceStarts.findLastIndex((start) => start <= row);
  const records = /** @type {Records} */ (await loadPiece(data.pieces[piece]));
  return imageRecord(records, row - data.pieceStarts[piece]);
});

/** @param {Iterable<number>} rows */
export const loadImages = (rows) => Promise.all(Array.from(rows, (row) => loadImage(row)));
