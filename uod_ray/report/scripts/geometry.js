// Boxes in the pixels of their image, as styles and as strokes.

/** @import { Box } from "./run.js" */
import { percent } from "./numbers.js";

/** @typedef {{box: Box, colour: string, mask?: string}} Mark */

/** More boxes than this are painted on a canvas. As elements, thousands would stall the page. */
export const MOST_ELEMENTS = 300;

/** @type {(a: Box, b: Box) => boolean} */
export const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

/** @param {{width: number, height: number}} image */
export const wholeOf = (image) => [0, 0, image.width, image.height];

/**
 * The style that puts a box in an element which shows `view`, both in the pixels of one image.
 * @type {(box: Box, view: Box) => Record<string, string>}
 */
export function placed([x0, y0, x1, y1], [left, top, right, bottom]) {
  const [width, height] = [right - left, bottom - top];
  return {
    left: percent((x0 - left) / width),
    top: percent((y0 - top) / height),
    width: percent((x1 - x0) / width),
    height: percent((y1 - y0) / height),
  };
}

/**
 * Strokes marks in the pixels of their image. The context's transform and line width are the caller's.
 * @type {(context: CanvasRenderingContext2D, marks: Mark[], outlineOf?: (mask: string) => string) => void}
 */
export function paintMarks(context, marks, outlineOf) {
  for (const [colour, alike] of Map.groupBy(marks, (mark) => mark.colour)) {
    context.strokeStyle = colour;
    for (const { box, mask } of alike) {
      if (mask && outlineOf) context.stroke(new Path2D(outlineOf(mask)));
      else context.strokeRect(box[0], box[1], box[2] - box[0], box[3] - box[1]);
    }
  }
}
