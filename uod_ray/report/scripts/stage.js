// The editor's picture, and the zoom and pan that map its pixels to the screen's.

/** @import { Box } from "./run.js" */
import { byId } from "./elements.js";
import { clamp } from "./numbers.js";

/** @typedef {number[]} Point */

export const stage = byId("stage");
export const sheet = byId("sheet");
const MARGIN = 24;
const MOST_SCALE = 32;

/** The image has this size, and its corner lies at `x`, `y` of the stage. The stage gets a "camera" event at each move. */
export const camera = { width: 1, height: 1, scale: 1, x: 0, y: 0, isFitted: true };

function fittingScale() {
  const [across, down] = [stage.clientWidth, stage.clientHeight].map((side) =>
    Math.max(side - 2 * MARGIN, 1),
  );
  return Math.min(across / camera.width, down / camera.height);
}

/**
 * Keeps part of the picture in the middle of the stage. It is sized and not scaled, so lines stay thin.
 * @type {(scale: number, left: number, top: number, isFitted?: boolean) => void}
 */
function moveCamera(scale, left, top, isFitted = false) {
  const [width, height] = [scale * camera.width, scale * camera.height];
  const x = clamp(left, stage.clientWidth / 2 - width, stage.clientWidth / 2);
  const y = clamp(top, stage.clientHeight / 2 - height, stage.clientHeight / 2);
  Object.assign(camera, { scale, x, y, isFitted });
  Object.assign(sheet.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
  byId("zoom-fit").textContent = `${Math.round(100 * scale)}%`;
  stage.dispatchEvent(new Event("camera"));
}

/** @type {(box: Box, scale: number, isFitted?: boolean) => void} */
function centreOn([x0, y0, x1, y1], scale, isFitted = false) {
  const [x, y] = [stage.clientWidth - scale * (x0 + x1), stage.clientHeight - scale * (y0 + y1)];
  moveCamera(scale, x / 2, y / 2, isFitted);
}

export const fitStage = () => centreOn([0, 0, camera.width, camera.height], fittingScale(), true);

/** @type {(dx: number, dy: number) => void} */
export const panBy = (dx, dy) => moveCamera(camera.scale, camera.x + dx, camera.y + dy);

export const stageMiddle = () => [stage.clientWidth / 2, stage.clientHeight / 2];

/**
 * The given point of the stage stays where it is.
 * @type {(factor: number, point?: Point) => void}
 */
export function zoomBy(factor, [x, y] = stageMiddle()) {
  const least = fittingScale();
  const scale = Math.min(camera.scale * factor, Math.max(MOST_SCALE, 4 * least));
  const grown = scale / camera.scale;
  if (scale <= least) fitStage();
  else moveCamera(scale, x - (x - camera.x) * grown, y - (y - camera.y) * grown);
}

/** @param {Box} box */
export function zoomTo(box) {
  const scale = Math.min(stage.clientWidth / (box[2] - box[0]), stage.clientHeight / (box[3] - box[1])) / 2.5;
  if (scale > fittingScale()) centreOn(box, Math.min(scale, MOST_SCALE));
}

/** @param {MouseEvent} event */
export function onStage({ clientX, clientY }) {
  const { left, top } = stage.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

/** @param {Point} point */
export const inImage = ([x, y]) => [(x - camera.x) / camera.scale, (y - camera.y) / camera.scale];

/** The part of the image's plane that the stage shows. */
export const sight = () => [...inImage([0, 0]), ...inImage([stage.clientWidth, stage.clientHeight])];

/**
 * Pans if need be, so that the middle of `box` can be seen.
 * @param {Box} box
 */
export function bringIntoSight(box) {
  const [x, y] = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
  const [left, top, right, bottom] = sight();
  if (x < left || x > right || y < top || y > bottom) centreOn(box, camera.scale);
}

/** @param {{width: number, height: number}} image */
export function frameImage({ width, height }) {
  Object.assign(camera, { width, height });
  fitStage();
}

/** @param {WheelEvent} event */
function zoomByWheel(event) {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  // A pinch on a touchpad comes as a wheel with Ctrl, in far smaller steps.
  zoomBy(Math.exp(-clamp(pixels * (event.ctrlKey ? 0.01 : 0.002), -0.5, 0.5)), onStage(event));
}

stage.addEventListener("wheel", zoomByWheel, { passive: false });
new ResizeObserver(() => stage.clientWidth && (camera.isFitted ? fitStage() : panBy(0, 0))).observe(stage);
byId("zoom-in").onclick = () => zoomBy(1.5);
byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
byId("zoom-fit").onclick = fitStage;
