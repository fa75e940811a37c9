// What the pointer and the keys do in the editor.

const GRIP = { mouse: 7, touch: 18 }; // how near an edge must be to be taken, in screen pixels
const LEAST_DRAG = 4;
const pointers = new Map(); // where each pressed pointer is on the stage
let gesture = null; // {start, hasMoved, drag(point), drop(), click()}
let isSpaceDown = false;

const areaOf = ([x0, y0, x1, y1]) => (x1 - x0) * (y1 - y0);

/** A box of whole pixels inside the image, whichever way round its corners are given. */
function tidyBox([x0, y0, x1, y1]) {
  const span = (a, b, side) => {
    const start = clamp(Math.round(Math.min(a, b)), 0, side - 1);
    return [start, clamp(Math.round(Math.max(a, b)), start + 1, side)];
  };
  const [[left, right], [top, bottom]] = [span(x0, x1, editing.image.width), span(y0, y1, editing.image.height)];
  return [left, top, right, bottom];
}

/** The boxes with the selected ones moved, as far as the image's border lets them all. */
function moved(dx, dy) {
  const boxes = editedBoxes();
  for (const place of editing.selected) {
    const [x0, y0, x1, y1] = boxes[place].box;
    [dx, dy] = [clamp(dx, -x0, editing.image.width - x1), clamp(dy, -y0, editing.image.height - y1)];
  }
  return withSelected(({ box }) => ({ box: box.map((corner, n) => corner + Math.round(n % 2 ? dy : dx)) }));
}

/** The boxes with these `edges` of the selected one moved: 0 to 3 are left, top, right and bottom. */
const resized = (edges, dx, dy) =>
  withSelected(({ box }) => ({ box: tidyBox(box.map((corner, n) => corner + edges.includes(n) * (n % 2 ? dy : dx))) }));

const holds = ([x0, y0, x1, y1], [x, y], reach) =>
  x >= x0 - reach && x <= x1 + reach && y >= y0 - reach && y <= y1 + reach;

/** The places of the boxes under a point of the image, the smallest first. */
function boxesAt(point) {
  const boxes = editedBoxes();
  return numbersBelow(boxes.length)
    .filter((place) => holds(boxes[place].box, point, 3 / camera.scale))
    .sort((a, b) => areaOf(boxes[a].box) - areaOf(boxes[b].box));
}

/** The edges of the selected box that a point takes hold of. The middle of even a tiny box takes none. */
function edgesAt(point, event) {
  if (editing.selected.length !== 1) return [];
  const { box } = editedBoxes()[editing.selected[0]];
  const reach = (GRIP[event.pointerType] ?? GRIP.mouse) / camera.scale;
  if (!holds(box, point, reach)) return [];
  return [0, 1].flatMap((axis) => {
    const inward = Math.min(reach, (box[axis + 2] - box[axis]) / 4);
    return point[axis] < box[axis] + inward ? [axis] : point[axis] > box[axis + 2] - inward ? [axis + 2] : [];
  });
}

/** What a drag from here would do. Inside a box that is not selected it draws, since objects overlap. */
function intentAt(event) {
  if (isSpaceDown || event.buttons & 6) return { kind: "pan", cursor: "grab" };
  const point = inImage(onStage(event));
  const edges = event.shiftKey ? [] : edgesAt(point, event);
  if (edges.length) {
    const cursor = { 0: "ew", 2: "ew", 1: "ns", 3: "ns", "0,1": "nwse", "2,3": "nwse" }[edges] ?? "nesw";
    return { kind: "resize", edges, cursor: `${cursor}-resize` };
  }
  const isOnSelected = !event.shiftKey && boxesAt(point).some((place) => editing.selected.includes(place));
  return isOnSelected ? { kind: "move", cursor: "move" } : { kind: "draw", cursor: "crosshair" };
}

/** Selects the smallest box here, and on a further click the next larger. With Ctrl, adds it or takes it out. */
function clickAt(point, event) {
  const [under, { selected }] = [boxesAt(point), editing];
  if (!under.length) return select([]);
  if (event.ctrlKey || event.metaKey || event.shiftKey) {
    return select(selected.includes(under[0]) ? selected.filter((n) => n !== under[0]) : [...selected, under[0]]);
  }
  const isRepeat = selected.length === 1 && String(under) === lastClicked;
  lastClicked = String(under);
  select([under[isRepeat ? (under.indexOf(selected[0]) + 1) % under.length : 0]]);
}
let lastClicked = "";

function beginGesture(event) {
  const [{ kind, edges }, start] = [intentAt(event), onStage(event)];
  if (kind === "pan") return { start, drag: (to, from) => panBy(to[0] - from[0], to[1] - from[1]) };
  const [x, y] = inImage(start);
  let boxes;
  function drag(to) {
    const [toX, toY] = inImage(to);
    if (kind === "move") boxes = moved(toX - x, toY - y);
    else if (kind === "resize") boxes = resized(edges, toX - x, toY - y);
    else {
      editing.selected = [];
      boxes = [...editedBoxes(), { name: editing.className, box: tidyBox([x, y, toX, toY]) }];
    }
    drawBoxes(boxes);
  }
  function drop() {
    if (kind !== "draw") return changeDraft({ boxes });
    // A slip of the hand, or a drag beside the picture, is no box.
    const { box } = boxes.at(-1);
    const side = Math.min(box[2] - box[0], box[3] - box[1]);
    if (side > 1 && side * camera.scale >= LEAST_DRAG - 1) addBox(box);
    else drawEditor();
  }
  return { start, drag, drop, click: () => clickAt([x, y], event) };
}

function cancelGesture() {
  gesture = null;
  drawEditor();
}

function pinch(to, from, other) {
  const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
  panBy((to[0] - from[0]) / 2, (to[1] - from[1]) / 2);
  zoomBy(gap(to) / gap(from), [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
}

function hover(event) {
  const { kind, cursor } = intentAt(event);
  const [under] = boxesAt(inImage(onStage(event)));
  Object.assign(stage.dataset, { intent: kind });
  stage.style.cursor = cursor;
  [...byId("sheet-boxes").children].forEach((box, place) => box.classList.toggle("hovered", place === under));
}

stage.onpointerdown = (event) => {
  // This also commits a name that is being typed, while its box is still the selected one.
  stage.focus();
  event.preventDefault();
  stage.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, onStage(event));
  if (pointers.size > 1) cancelGesture();
  else gesture = beginGesture(event);
};
stage.onpointermove = (event) => {
  const [to, from] = [onStage(event), pointers.get(event.pointerId)];
  byId("guide-across").style.top = `${to[1]}px`;
  byId("guide-down").style.left = `${to[0]}px`;
  if (!from) return hover(event);
  pointers.set(event.pointerId, to);
  if (pointers.size === 2) return pinch(to, from, [...pointers.values()].find((point) => point !== to));
  if (!gesture) return;
  gesture.hasMoved ||= Math.hypot(to[0] - gesture.start[0], to[1] - gesture.start[1]) >= LEAST_DRAG;
  if (gesture.hasMoved || !gesture.drop) gesture.drag(to, from);
};
stage.onpointerup = (event) => {
  pointers.delete(event.pointerId);
  (gesture?.hasMoved ? gesture.drop : gesture?.click)?.();
  gesture = null;
  hover(event);
};
stage.onpointercancel = (event) => {
  pointers.delete(event.pointerId);
  cancelGesture();
};
stage.oncontextmenu = (event) => event.preventDefault();

function selectNext(by) {
  const { length } = editedBoxes();
  if (!length) return;
  const place = ((editing.selected.at(-1) ?? (by > 0 ? -1 : 0)) + by + length) % length;
  select([place]);
  bringIntoSight(editedBoxes()[place].box);
}

function addCentralBox() {
  const [x, y] = inImage([stage.clientWidth / 2, stage.clientHeight / 2]);
  const half = 50 / camera.scale;
  addBox(tidyBox([x - half, y - half, x + half, y + half]));
}

/** Moves the selection by about a screen pixel, or with Alt its far corner. Without one, turns the page. */
function arrow([dx, dy], { shiftKey, altKey }) {
  if (!editing.selected.length) return dx && !altKey && editNext(dx);
  const step = Math.max(Math.round(1 / camera.scale), 1) * (shiftKey ? 10 : 1);
  changeDraft({ boxes: altKey ? resized([2, 3], step * dx, step * dy) : moved(step * dx, step * dy) });
}

const ARROWS = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, -1], arrowdown: [0, 1] };
const KEYS = {
  delete: removeSelected,
  backspace: removeSelected,
  n: () => nameField.focus(),
  b: addCentralBox,
  h: () => sheet.classList.toggle("bare"),
  f: () => (editing.selected.length && camera.isFitted ? zoomTo(editedBoxes()[editing.selected[0]].box) : fitStage()),
  "+": () => zoomBy(1.5),
  "=": () => zoomBy(1.5),
  "-": () => zoomBy(1 / 1.5),
  ".": () => selectNext(1),
  ",": () => selectNext(-1),
};

function actionFor(event) {
  const key = event.key.toLowerCase();
  if (key === "escape") return gesture ? cancelGesture : editing.selected.length && (() => select([]));
  if (gesture) return key === " " && (() => {});
  if (event.ctrlKey || event.metaKey) {
    return { z: event.shiftKey ? redo : undo, y: redo, a: () => select(numbersBelow(editedBoxes().length)) }[key];
  }
  if (key in ARROWS) return event.target.type !== "range" && (() => arrow(ARROWS[key], event));
  if (event.target === stage && key === "enter") return () => event.repeat || finishImage();
  if (event.target === stage && key === " ") return () => ([isSpaceDown, stage.style.cursor] = [true, "grab"]);
  const name = /^[1-9]$/.test(key) && editing.classNames[key - 1];
  return !event.altKey && (name ? () => chooseClass(name) : KEYS[key]);
}

editor.onkeydown = (event) => {
  // A pick from the list of names is a keydown without a key.
  if (!event.key || event.isComposing) return;
  if (event.target.matches("[type=text], [type=number]")) {
    if (event.key !== "Enter" && event.key !== "Escape") return;
    event.preventDefault();
    if (event.key === "Escape") drawEditor();
    return stage.focus();
  }
  const action = actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
};
editor.onkeyup = (event) => event.key === " " && (isSpaceDown = false);
stage.onblur = () => (isSpaceDown = false);
