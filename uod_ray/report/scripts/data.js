// What content.py has put into the page.

import { byId } from "./elements.js";

/**
 * @typedef {Record<string, [type: "text" | "real" | "integer", content: string]>} Piece
 * @typedef {"crops" | "members" | "nodes" | "scores"} GroupTable A table whose rows go group after group.
 * @typedef {{objects: number, images: number, median: number}} Tally
 *
 * @typedef {object} StoredGroup
 * @property {number} number
 * @property {string | null} label
 * @property {string} defaultName
 * @property {Tally} tally From the first least score up.
 * @property {Record<GroupTable, number>} rows
 *
 * @typedef {object} PageData
 * @property {string} id The run's, through repeated jobs and moves.
 * @property {string} groupsKey The same for as long as the groups' numbers mean the same.
 * @property {string | null} job The id of the job that made this result.
 * @property {{drafts: string[], names: [key: string, groups: number[]][]}} released See released.py.
 * @property {{beside: Record<string, string>, public: Record<string, string>, file: string | null}} places
 * @property {{listing: string[], hasOwnBackbone: boolean}} settings Those that a further job needs.
 * @property {string} folder Of the pieces and the previews.
 * @property {number} imageCount
 * @property {number | null} leastScore Where the slider starts.
 * @property {boolean} showsReported Whether the boxes from there up are exactly those that the run reports.
 * @property {boolean} hasWeak Whether the run has kept boxes below its threshold.
 * @property {number[]} scoreStops The score at each position of the slider.
 * @property {(string | null)[]} classes The model's, by number.
 * @property {number} trueObjects How many `evaluate` looked for.
 * @property {number[]} suggested Rows of images, as are the next two.
 * @property {number[]} examples
 * @property {number[]} partial The examples that are only partly labelled.
 * @property {Record<number, string>} previews Files, by row.
 * @property {number} previewSide
 * @property {Record<number, {box: number[], reduction: number, file: string}[]>} closeups By row.
 * @property {{file: string, columns: number} | null} sheet Of the cards' sharp crops.
 * @property {StoredGroup[]} groups
 * @property {Piece} front The images of each view's first screen.
 * @property {number[]} pieceStarts
 * @property {string[]} pieces
 * @property {Record<string, (Piece | string)[]>} tables Each in parts: a piece, or its name.
 */

/** @type {PageData} */
export const data = JSON.parse(byId("data").textContent ?? "");
