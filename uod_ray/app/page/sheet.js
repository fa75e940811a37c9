// What lies on the stage under the boxes: the picture, sharp squares of it, and masks, clicks and finished parts.

/** @import { Box } from "../../report/scripts/run.js" */
import { byId, element, find, svgElement } from "../../report/scripts/elements.js";
import { placed, wholeOf } from "../../report/scripts/geometry.js";
import { outlinePath } from "../../report/scripts/masks.js";
import { camera, frameImage, sight, stage } from "../../report/scripts/stage.js";
import { pictureUrl } from "./server.js";

export const WHOLE_SIDE = 1600;
const SQUARE_SIDE = 1024;
const SETTLE_MILLISECONDS = 80;

const marks = find(SVGSVGElement, "sheet-marks");
/** @type {{id: number, width: number, height: number} | null} */
let shown = null;
let timer = 0;

/** @param {typeof shown} image */
export function showPicture(image) {
  shown = image;
  byId("sheet-closeups").replaceChildren();
  byId("sheet").hidden = !image;
  if (!image) return;
  byId("sheet-pictures").replaceChildren(
    element("img", { alt: "", draggable: false, src: pictureUrl(image.id, WHOLE_SIDE) }),
  );
  marks.setAttribute("viewBox", `0 0 ${image.width} ${image.height}`);
  frameImage(image);
}

/**
 * The part of the image that is in sight, in whole pixels.
 * @returns {Box}
 */
export function partInSight() {
  const [x0, y0, x1, y1] = sight().map(Math.round);
  return [Math.max(x0, 0), Math.max(y0, 0), Math.min(x1, camera.width), Math.min(y1, camera.height)];
}

function showCloseups() {
  if (!shown) return;
  const { id, width, height } = shown;
  const [holder, [x0, y0, x1, y1]] = [byId("sheet-closeups"), partInSight()];
  const reduction = 2 ** Math.max(Math.floor(-Math.log2(camera.scale * devicePixelRatio)), 0);
  const step = SQUARE_SIDE * reduction;
  const present = new Map([...holder.children].map((square) => [square.getAttribute("src"), square]));
  const squares = [];
  const isNeeded = Math.max(width, height) / reduction > WHOLE_SIDE;
  for (let top = y0 - (y0 % step); isNeeded && top < y1; top += step) {
    for (let left = x0 - (x0 % step); left < x1; left += step) {
      const box = [left, top, Math.min(left + step, width), Math.min(top + step, height)];
      const side = Math.max(Math.ceil(Math.max(box[2] - left, box[3] - top) / reduction), 16);
      const [src, style] = [pictureUrl(id, side, box), placed(box, wholeOf(shown))];
      squares.push(present.get(src) ?? element("img", { alt: "", draggable: false, src, style }));
    }
  }
  holder.replaceChildren(...squares);
}

/** @type {WeakMap<object, SVGElement>} */
const outlines = new WeakMap();

/** @type {(shape: {mask?: string | null}, colour: string) => SVGElement} */
function outline(shape, colour) {
  const step = Math.ceil(Math.max(camera.width, camera.height) / 4096);
  const path =
    outlines.get(shape) ?? svgElement("path", { d: outlinePath(String(shape.mask), camera.height, step) });
  outlines.set(shape, path);
  path.setAttribute("stroke", colour);
  return path;
}

/** @type {(masked: [{mask?: string | null}, string][], regions: Box[], clicks: [number, number, boolean][]) => void} */
export function drawMarks(masked, regions, clicks) {
  marks.replaceChildren(
    ...regions.map(([x, y, x1, y1]) => svgElement("rect", { x, y, width: x1 - x, height: y1 - y })),
    ...masked.map(([shape, colour]) => outline(shape, colour)),
    ...clicks.map(([x, y, isInside]) =>
      svgElement("line", { x1: x, y1: y, x2: x + 0.01, y2: y, stroke: isInside ? "#6fd394" : "#ff6a55" }),
    ),
  );
}

stage.addEventListener("camera", () => {
  clearTimeout(timer);
  timer = setTimeout(showCloseups, SETTLE_MILLISECONDS);
});
