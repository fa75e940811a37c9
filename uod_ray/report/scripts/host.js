// What the stage, its gestures and its keys ask of an editor. The report has one, and the page of `label` another.

/** @import { Box } from "./run.js" */
/** @import { Point } from "./stage.js" */

/**
 * @typedef {any} Drawn The editor's own record, with a `box`. Boxes go by their places in its list.
 * @typedef {{name: string, colour: string, state?: string}} Look `state` becomes a class of the box's element.
 *
 * @typedef {object} Host
 * @property {() => Drawn[]} boxes
 * @property {() => Set<number>} selected
 * @property {() => (drawn: Drawn) => Look} looks For use on many boxes.
 * @property {(places: Iterable<number>) => void} select
 * @property {(boxes: Drawn[]) => void} change The same boxes, some of them moved.
 * @property {(box: Box) => Drawn[]} withNew The boxes, and one that is being drawn.
 * @property {(box: Box) => void} add
 * @property {() => void} removeSelected
 * @property {() => void} redraw
 * @property {(way: "undo" | "redo") => void} travel
 * @property {(by: number) => void} turnPage
 * @property {() => void} finishImage
 * @property {() => void} typeName
 * @property {(number: number) => (() => void) | null} classAction For a key from 1 to 9.
 * @property {(point: Point, event: PointerEvent, under: number[]) => boolean} [takesClick] Else it selects.
 */

export const host = /** @type {Host} */ ({});

/**
 * The boxes, with `change` made to each selected one.
 * @param {(each: {box: Box}) => object} change
 */
export function withSelected(change) {
  const selected = host.selected();
  return host.boxes().map((each, place) => (selected.has(place) ? { ...each, ...change(each) } : each));
}
