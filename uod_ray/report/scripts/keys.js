// What the keys do in the editor.

import { isInside } from "./elements.js";
import { cancelGesture, hand, moved, resized, tidyBox } from "./gestures.js";
import { host } from "./host.js";
import { numbersBelow } from "./numbers.js";
import {
  bringIntoSight,
  camera,
  fitStage,
  inImage,
  panBy,
  stage,
  stageMiddle,
  zoomBy,
  zoomTo,
} from "./stage.js";

/** @typedef {() => unknown} Action */

const PAN_STEP = 80;

/** @param {number} by */
function selectNext(by) {
  const { length } = host.boxes();
  if (!length) return;
  const place = (([...host.selected()].at(-1) ?? (by > 0 ? -1 : 0)) + by + length) % length;
  host.select([place]);
  bringIntoSight(host.boxes()[place].box);
}

function addCentralBox() {
  const [x, y] = inImage(stageMiddle());
  const half = 50 / camera.scale;
  host.add(tidyBox([x - half, y - half, x + half, y + half]));
}

function zoomToSelection() {
  const [first] = host.selected();
  if (host.selected().size && camera.isFitted) zoomTo(host.boxes()[first].box);
  else fitStage();
}

/**
 * Moves the selection by about a screen pixel, or with Alt its far corner. Without one, or with Ctrl or Space,
 * pans an enlarged picture. If it is not enlarged either, turns the page.
 * @type {(direction: number[], event: KeyboardEvent) => void}
 */
function arrow([dx, dy], { shiftKey, altKey, ctrlKey, metaKey }) {
  const asksToPan = ctrlKey || metaKey || hand.isSpaceDown;
  if (host.selected().size && !asksToPan) {
    const step = Math.max(Math.round(1 / camera.scale), 1) * (shiftKey ? 10 : 1);
    host.change(altKey ? resized([2, 3], step * dx, step * dy) : moved(step * dx, step * dy));
  } else if (!camera.isFitted) {
    const step = PAN_STEP * (shiftKey ? 5 : 1);
    panBy(-step * dx, -step * dy);
  } else if (dx && !altKey && !asksToPan) host.turnPage(dx);
}

/** @param {boolean} isDown */
function holdSpace(isDown) {
  hand.isSpaceDown = isDown;
  stage.style.cursor = isDown ? "grab" : "";
}

/** @type {Record<string, number[]>} */
const ARROWS = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, -1], arrowdown: [0, 1] };

/** @type {Record<string, Action>} */
const KEYS = {
  delete: () => host.removeSelected(),
  backspace: () => host.removeSelected(),
  pageup: () => host.turnPage(-1),
  pagedown: () => host.turnPage(1),
  n: () => host.typeName(),
  b: addCentralBox,
  h: () => stage.classList.toggle("bare"),
  f: zoomToSelection,
  "+": () => zoomBy(1.5),
  "=": () => zoomBy(1.5),
  "-": () => zoomBy(1 / 1.5),
  ".": () => selectNext(1),
  ",": () => selectNext(-1),
};

/** @type {(key: string, hasShift: boolean) => Action | null} */
function controlAction(key, hasShift) {
  if (key === "a") return () => host.select(numbersBelow(host.boxes().length));
  if (key === "z" || key === "y") return () => host.travel(key === "y" || hasShift ? "redo" : "undo");
  return null;
}

/** @type {(event: KeyboardEvent) => Action | null} Null leaves the key to the browser. */
function actionFor(event) {
  const key = event.key.toLowerCase();
  if (key === "escape" && hand.gesture) return cancelGesture;
  if (key === "escape") return host.selected().size ? () => host.select([]) : null;
  if (hand.gesture) return key === " " ? () => {} : null;
  if (key in ARROWS) return isInside(event.target, "[type=range]") ? null : () => arrow(ARROWS[key], event);
  if (event.ctrlKey || event.metaKey) return controlAction(key, event.shiftKey);
  if (event.target === stage && key === "enter") return () => event.repeat || host.finishImage();
  if (event.target === stage && key === " ") return () => holdSpace(true);
  if (event.altKey) return null;
  return /^[1-9]$/.test(key) ? host.classAction(Number(key)) : (KEYS[key] ?? null);
}

/** @type {(event: KeyboardEvent) => Action | null} */
function fieldActionFor({ key }) {
  if (key !== "Enter" && key !== "Escape") return null;
  return () => {
    if (key === "Escape") host.redraw();
    stage.focus();
  };
}

/** @param {HTMLElement} editor Holds the stage and its panel. */
export function listenToKeys(editor) {
  editor.onkeydown = (event) => {
    // A pick from the list of names is a keydown without a key.
    if (!event.key || event.isComposing) return;
    const action = isInside(event.target, "[type=text], [type=number]")
      ? fieldActionFor(event)
      : actionFor(event);
    if (action) event.preventDefault();
    action?.();
  };
  editor.onkeyup = (event) => {
    if (event.key === " ") holdSpace(false);
  };
  stage.onblur = () => holdSpace(false);
}
