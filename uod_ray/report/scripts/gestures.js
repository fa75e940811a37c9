// What the pointer does in the editor.

import { byId } from "./elements.js";
/** @import { Drawn } from "./host.js" */
/** @import { Box } from "./run.js" */
/** @import { Point } from "./stage.js" */
import { host, withSelected } from "./host.js";
import { clamp, numbersBelow } from "./numbers.js";
import { drawBoxes, hoverOver } from "./overlay.js";
import { camera, inImage, onStage, panBy, stage, zoomBy } from "./stage.js";

/**
 * @typedef {object} Gesture Its points are on the stage.
 * @property {Point} start
 * @property {(to: Point, from: Point) => void} drag
 * @property {() => void} [drop]
 * @property {() => void} [click]
 * @property {boolean} [hasMoved]
 */

// How near an edge must be to be taken, and how far a drag goes at least, in screen pixels.
const [MOUSE_GRIP, TOUCH_GRIP, LEAST_DRAG] = [7, 18, 4];
/** @type {Record<string, string>} By the edges that are held. */
const RESIZE_CURSORS = { 0: "ew", 2: "ew", 1: "ns", 3: "ns", "0,1": "nwse", "2,3": "nwse" };

/** @type {{gesture: Gesture | null, isSpaceDown: boolean}} */
export const hand = { gesture: null, isSpaceDown: false };
/** @type {Map<number, Point>} Where each pressed pointer is on the stage. */
const pointers = new Map();
let lastClicked = "";

/** @param {Box} box */
const areaOf = ([x0, y0, x1, y1]) => (x1 - x0) * (y1 - y0);

/**
 * A box of whole pixels inside the image, whichever way round its corners are given.
 * @param {Box} box
 */
export function tidyBox([x0, y0, x1, y1]) {
  /** @type {(a: number, b: number, side: number) => number[]} */
  const span = (a, b, side) => {
    const start = clamp(Math.round(Math.min(a, b)), 0, side - 1);
    return [start, clamp(Math.round(Math.max(a, b)), start + 1, side)];
  };
  const [left, right] = span(x0, x1, camera.width);
  const [top, bottom] = span(y0, y1, camera.height);
  return [left, top, right, bottom];
}

/**
 * The boxes with the selected ones moved, as far as the image's border lets them all.
 * @type {(across: number, down: number) => Drawn[]}
 */
export function moved(across, down) {
  let [dx, dy] = [across, down];
  for (const place of host.selected()) {
    const [x0, y0, x1, y1] = host.boxes()[place].box;
    dx = clamp(dx, -x0, camera.width - x1);
    dy = clamp(dy, -y0, camera.height - y1);
  }
  return withSelected(({ box }) => ({ box: box.map((corner, n) => corner + Math.round(n % 2 ? dy : dx)) }));
}

/**
 * The boxes with these `edges` of the selected one moved: 0 to 3 are left, top, right and bottom.
 * @type {(edges: number[], dx: number, dy: number) => Drawn[]}
 */
export const resized = (edges, dx, dy) =>
  withSelected(({ box }) => ({
    box: tidyBox(box.map((corner, n) => (edges.includes(n) ? corner + (n % 2 ? dy : dx) : corner))),
  }));

/** @type {(box: Box, point: Point, reach: number) => boolean} */
const holds = (box, [x, y], reach) =>
  x >= box[0] - reach && x <= box[2] + reach && y >= box[1] - reach && y <= box[3] + reach;

/**
 * The places of the boxes under a point of the image, the smallest first.
 * @param {Point} point
 */
function boxesAt(point) {
  const boxes = host.boxes();
  return numbersBelow(boxes.length)
    .filter((place) => holds(boxes[place].box, point, 3 / camera.scale))
    .sort((a, b) => areaOf(boxes[a].box) - areaOf(boxes[b].box));
}

/**
 * The edges of the selected box that a point takes hold of. The middle of even a tiny box takes none.
 * @type {(point: Point, event: PointerEvent) => number[]}
 */
function edgesAt(point, event) {
  if (host.selected().size !== 1) return [];
  const { box } = host.boxes()[[...host.selected()][0]];
  const reach = (event.pointerType === "touch" ? TOUCH_GRIP : MOUSE_GRIP) / camera.scale;
  if (!holds(box, point, reach)) return [];
  return [0, 1].flatMap((axis) => {
    const inward = Math.min(reach, (box[axis + 2] - box[axis]) / 4);
    if (point[axis] < box[axis] + inward) return [axis];
    return point[axis] > box[axis + 2] - inward ? [axis + 2] : [];
  });
}

/**
 * What a drag from here would do. Inside a box that is not selected it draws, since objects overlap.
 * @type {(event: PointerEvent) => {kind: "pan" | "resize" | "move" | "draw", cursor: string, edges?: number[]}}
 */
function intentAt(event) {
  if (hand.isSpaceDown || event.buttons & 6) return { kind: "pan", cursor: "grab" };
  const point = inImage(onStage(event));
  const edges = event.shiftKey ? [] : edgesAt(point, event);
  if (edges.length)
    return { kind: "resize", edges, cursor: `${RESIZE_CURSORS[String(edges)] ?? "nesw"}-resize` };
  const isOnSelected = !event.shiftKey && boxesAt(point).some((place) => host.selected().has(place));
  return isOnSelected ? { kind: "move", cursor: "move" } : { kind: "draw", cursor: "crosshair" };
}

/**
 * Selects the smallest box here, and on a further click the next larger. With Ctrl, adds it or takes it out.
 * @type {(point: Point, event: PointerEvent) => void}
 */
function clickAt(point, event) {
  const [under, selected] = [boxesAt(point), [...host.selected()]];
  if (host.takesClick?.(point, event, under) || event.button) return;
  if (!under.length) host.select([]);
  else if (event.ctrlKey || event.metaKey || event.shiftKey) {
    host.select(
      selected.includes(under[0]) ? selected.filter((n) => n !== under[0]) : [...selected, under[0]],
    );
  } else {
    const isRepeat = selected.length === 1 && String(under) === lastClicked;
    lastClicked = String(under);
    host.select([under[isRepeat ? (under.indexOf(selected[0]) + 1) % under.length : 0]]);
  }
}

/** @type {(event: PointerEvent) => Gesture} */
function beginGesture(event) {
  const [{ kind, edges = [] }, start] = [intentAt(event), onStage(event)];
  const [x, y] = inImage(start);
  const click = () => clickAt([x, y], event);
  if (kind === "pan") {
    /** @type {Gesture["drag"]} */
    const pan = (to, from) => panBy(to[0] - from[0], to[1] - from[1]);
    return { start, drag: pan, click: event.button === 2 ? click : undefined };
  }
  let boxes = host.boxes();
  /** @param {Point} to */
  function drag(to) {
    const [toX, toY] = inImage(to);
    if (kind === "move") boxes = moved(toX - x, toY - y);
    else if (kind === "resize") boxes = resized(edges, toX - x, toY - y);
    else boxes = host.withNew(tidyBox([x, y, toX, toY]));
    drawBoxes(boxes, kind === "draw" ? new Set([boxes.length - 1]) : host.selected());
  }
  function dropNew() {
    // A slip of the hand, or a drag beside the picture, is no box.
    const { box } = boxes[boxes.length - 1];
    const side = Math.min(box[2] - box[0], box[3] - box[1]);
    if (side > 1 && side * camera.scale >= LEAST_DRAG - 1) host.add(box);
    else host.select([]);
  }
  const drop = kind === "draw" ? dropNew : () => host.change(boxes);
  return { start, drag, drop, click };
}

export function cancelGesture() {
  hand.gesture = null;
  host.redraw();
}

/** @type {(to: Point, from: Point, other: Point) => void} */
function pinch(to, from, other) {
  /** @param {Point} point */
  const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
  panBy((to[0] - from[0]) / 2, (to[1] - from[1]) / 2);
  zoomBy(gap(to) / gap(from), [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
}

/** @param {PointerEvent} event */
function hover(event) {
  const { kind, cursor } = intentAt(event);
  stage.dataset.intent = kind;
  stage.style.cursor = cursor;
  hoverOver(boxesAt(inImage(onStage(event)))[0]);
}

/** @type {(pointer: number, to: Point, from: Point) => void} */
function dragPointer(pointer, to, from) {
  pointers.set(pointer, to);
  const others = [...pointers.values()].filter((point) => point !== to);
  const { gesture } = hand;
  if (others.length === 1) pinch(to, from, others[0]);
  else if (gesture) {
    gesture.hasMoved ||= Math.hypot(to[0] - gesture.start[0], to[1] - gesture.start[1]) >= LEAST_DRAG;
    if (gesture.hasMoved || !gesture.drop) gesture.drag(to, from);
  }
}

stage.onpointerdown = (event) => {
  // This also commits a name that is being typed, while its box is still the selected one.
  stage.focus();
  event.preventDefault();
  stage.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, onStage(event));
  if (pointers.size > 1) cancelGesture();
  else hand.gesture = beginGesture(event);
};
stage.onpointermove = (event) => {
  const [to, from] = [onStage(event), pointers.get(event.pointerId)];
  byId("guide-across").style.top = `${to[1]}px`;
  byId("guide-down").style.left = `${to[0]}px`;
  if (from) dragPointer(event.pointerId, to, from);
  else hover(event);
};
stage.onpointerup = (event) => {
  pointers.delete(event.pointerId);
  (hand.gesture?.hasMoved ? hand.gesture.drop : hand.gesture?.click)?.();
  hand.gesture = null;
  hover(event);
};
stage.onpointercancel = (event) => {
  pointers.delete(event.pointerId);
  cancelGesture();
};
stage.oncontextmenu = (event) => event.preventDefault();
