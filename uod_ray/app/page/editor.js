// What can be done to the boxes of the open image.

/** @import { Box } from "../../report/scripts/run.js" */
/** @import { Point } from "../../report/scripts/stage.js" */
/** @import { Operation } from "./outbox.js" */
/** @import { Shape } from "./server.js" */
import { counted } from "../../report/scripts/numbers.js";
import { camera, stage } from "../../report/scripts/stage.js";
import { kindNamed, kindsById, namedKinds } from "./kinds.js";
import { liesIn } from "./open-image.js";
import { newId, putBox, submit } from "./outbox.js";
import { ask, news, server } from "./server.js";
import { partInSight } from "./sheet.js";
import { toast } from "./toast.js";

/** @typedef {[number, number, boolean]} Click With whether it lies inside the object. */

const UNNAMED = "object";

export const editing = {
  /** @type {import("./open-image.js").OpenImage | null} */
  image: null,
  /** @type {Shape[]} As last drawn. */
  shapes: [],
  /** @type {Set<string>} */
  selected: new Set(),
  /** The class of the last box. If it is pinned, the model does not guess that of the next. */
  brush: "",
  isPinned: false,
  /** @type {{id: string, clicks: Click[], box: Box | null} | null} What the last clicked box was made from. */
  prompt: null,
  /** @type {Promise<unknown>} Settles when every click has its box. */
  clicking: Promise.resolve(),
  /** @type {Click[]} Those that wait for theirs. */
  waiting: [],
};

export const redraw = () => news.dispatchEvent(new Event("editor"));
export const selectedShapes = () => editing.shapes.filter(({ id }) => editing.selected.has(id));

/** @param {Iterable<string>} ids */
export function select(ids) {
  editing.selected = new Set(ids);
  if (editing.image && editing.selected.size) editing.image.isHeld = true;
  redraw();
}

/** @type {(title: string, operations: Operation[]) => void} */
function change(title, operations) {
  if (!editing.image) return;
  editing.image.isHeld = true;
  submit(`${title} in ${editing.image.answer.name}`, operations);
}

/** @param {Shape[]} shapes */
const some = (shapes) => counted(shapes.length, "box", "boxes");

/** @returns {[string, Operation[]]} */
export function brush() {
  const id = kindsById().get(editing.brush)?.id ?? namedKinds()[0]?.id;
  return id ? [id, []] : kindNamed(UNNAMED);
}

/** @type {(box: Box, mask?: string | null, guess?: string | null) => string | undefined} */
export function addBox(box, mask = null, guess = null) {
  if (!editing.image) return;
  const [id, [kind, making]] = [newId("u"), guess && kindsById().has(guess) ? [guess, []] : brush()];
  editing.selected = new Set([id]);
  editing.brush = kind;
  change("a new box", [...making, putBox({ id, image: editing.image.answer.id, box, kind, mask })]);
  if (making.length) news.dispatchEvent(new Event("first box"));
  return id;
}

/** @param {Shape[]} shapes The drawn ones, some of which have moved. */
export function moveBoxes(shapes) {
  const before = new Map(editing.shapes.map(({ id, box }) => [id, String(box)]));
  const moved = shapes.filter(({ id, box }) => before.get(id) !== String(box));
  editing.prompt = null;
  change(
    `move ${some(moved)}`,
    moved.map((shape) => putBox({ ...shape, mask: null })),
  );
  redraw();
}

export function accept(shapes = selectedShapes()) {
  change(
    `accept ${some(shapes)}`,
    shapes.map((shape) => putBox(shape)),
  );
}

/** A model's box is remembered as wrong, which teaches. One that the user made just goes. */
export function reject(shapes = selectedShapes()) {
  /** @type {(shape: Shape) => Operation} */
  const rejection = (shape) =>
    shape.id.startsWith("u") ? { op: "remove_box", id: shape.id } : putBox(shape, false);
  change(`remove ${some(shapes)}`, shapes.map(rejection));
}

/**
 * For the selected boxes. Without any, for all that are made from now on.
 * @type {(kind: string, making?: Operation[]) => void}
 */
export function chooseKind(kind, making = []) {
  const shapes = selectedShapes();
  Object.assign(editing, { brush: kind, isPinned: !shapes.length });
  const title = shapes.length ? `name ${some(shapes)}` : "a new class";
  change(title, [...making, ...shapes.map((shape) => putBox({ ...shape, kind }))]);
  redraw();
}

/** @param {string} name */
export function chooseName(name) {
  const [only, ...others] = namedKinds();
  // The very first box had to have a class before the user could name one.
  if (only?.name === UNNAMED && !others.length && only.right <= 1 && editing.selected.size) {
    submit(`name the class ${name}`, [{ op: "name_class", id: only.id, name }]);
  } else chooseKind(...kindNamed(name));
}

/**
 * The model's boxes that the user has left standing become theirs.
 * @type {(title: string, part: Box | null, mark: {is_done?: boolean, regions?: Box[]}) => void}
 */
function confirm(title, part, mark) {
  if (!editing.image) return;
  const sure = editing.shapes.filter(
    ({ verdict, box }) => verdict === "sure" && (!part || liesIn(box, part)),
  );
  change(title, [
    ...sure.map((shape) => putBox(shape)),
    { op: "mark_image", image: editing.image.answer.id, ...mark },
  ]);
}

/** @param {boolean} isDone */
export function markDone(isDone) {
  if (isDone) confirm("all done", null, { is_done: true });
  else if (editing.image)
    change("not done", [{ op: "mark_image", image: editing.image.answer.id, is_done: false, regions: [] }]);
}

export function finishPart() {
  const part = partInSight();
  if (!editing.image || part[0] >= part[2] || part[1] >= part[3]) return;
  if (String(part) === String([0, 0, camera.width, camera.height]))
    toast("Zoom in first. This marks the part in sight as done.");
  else confirm("a part done", part, { regions: [...editing.image.progress.regions, part] });
}

/** @type {(click: Click, refines: boolean) => Promise<void>} */
async function outline(click, refines) {
  const [image, [shape]] = [editing.image, refines ? selectedShapes() : []];
  if (!image || (!shape && !click[2])) return;
  const before = shape && (editing.prompt?.id === shape.id ? editing.prompt : { clicks: [], box: shape.box });
  const prompt = { clicks: [...(before?.clicks ?? []), click].slice(-64), box: before?.box ?? null };
  const guess = !shape && !editing.isPinned;
  const found = await ask("click", {
    image: image.answer.id,
    points: prompt.clicks,
    box: prompt.box,
    sight: partInSight(),
    guess,
  });
  if (editing.image !== image) return;
  if (!found) return toast("The segmenter sees no object there. Drag to draw its box.");
  if (shape) change("reshape a box", [putBox({ ...shape, box: found.box, mask: found.mask })]);
  editing.prompt = { id: shape?.id ?? String(addBox(found.box, found.mask, found.kind)), ...prompt };
}

/**
 * Things happen in the order of the user's actions, though a click takes a moment.
 * @param {() => unknown} action
 */
export function inTurn(action) {
  if (editing.waiting.length) editing.clicking = editing.clicking.then(action);
  else action();
}

/** @type {(point: Point, event: PointerEvent, under: number[]) => boolean} */
export function takesClick([x, y], { button, shiftKey, altKey, ctrlKey, metaKey }, under) {
  if (button === 2) {
    reject(under.slice(0, 1).map((place) => editing.shapes[place]));
    return true;
  }
  const isOutside = x < 0 || y < 0 || x >= camera.width || y >= camera.height;
  if (isOutside || ctrlKey || metaKey || server.state.segmenter === "missing") return false;
  if (under.length && !shiftKey && !altKey) return false;
  const click = /** @type {Click} */ ([x, y, !altKey]);
  if (server.state.segmenter === "loading") toast("The segmenter is still loading. The box will follow.");
  editing.waiting.push(click);
  stage.classList.add("waiting");
  redraw();
  editing.clicking = editing.clicking
    .then(() => outline(click, (shiftKey || altKey) && editing.selected.size === 1))
    .catch((error) => toast(error.message))
    .finally(() => {
      editing.waiting.shift();
      stage.classList.toggle("waiting", editing.waiting.length > 0);
      redraw();
    });
  return true;
}
