// The editor: which image is open, which of its boxes are selected, what can be done to them, and its panel.

/** @import { Kind } from "./classes.js" */
/** @import { Draft, Drawn } from "./drafts.js" */
/** @import { Host } from "./host.js" */
/** @import { Box, RunImage } from "./run.js" */
import { appearances, classColour, isKept, isNamed, modelClasses, nameOf, tidied } from "./classes.js";
import { draftedKinds, draftKey, draftOf, kindNamed, packed, storedDraft, workedImages } from "./drafts.js";
import { buttonById, byId, element, find, isInside, newestOnly, quiet, tag } from "./elements.js";
import { host, withSelected } from "./host.js";
import { counted, grouped } from "./numbers.js";
import { drawBoxes } from "./overlay.js";
import { groups, loadImage } from "./run.js";
import { LEAST_KEY } from "./shown.js";
import { stage } from "./stage.js";
import { stageImage } from "./staging.js";
import { state, UndoStack } from "./state.js";

export const editor = find(HTMLDialogElement, "editor");
const nameField = find(HTMLInputElement, "box-name");
const doneBox = find(HTMLInputElement, "is-done");
const newest = newestOnly();

export const editing = {
  /** @type {number[]} The rows of the images to go through. */
  list: [],
  place: 0,
  /** @type {Set<number>} Places among the image's boxes. */
  selected: new Set(),
  /** @type {string[]} In the order of their keys. */
  classNames: [],
};

/** @type {RunImage} The open one. */
let image;
/** @type {Draft} Its boxes, as last drawn. */
let draft;
/** @type {UndoStack} Its changes. */
let history;
/** @type {Map<number, UndoStack>} */
const histories = new Map();
/** @type {Set<RunImage>} */
let worked = new Set();
/** @type {Kind | undefined} The class of new boxes. */
let brush;

// Some draw a box and then name it. Others choose a class and then draw: once the user has done that,
// a choice after drawing is for the next box, and leaves the last one as it is.
let choosesFirst = false;
let isJustDrawn = false;
const namesSelection = () => editing.selected.size > 0 && !(choosesFirst && isJustDrawn);

/**
 * Opens the editor on the image of row `list[place]`.
 * @type {(list: number[], place: number) => Promise<void>}
 */
export async function edit(list, place) {
  Object.assign(editing, { list, place: (place + list.length) % list.length });
  const [loaded, others] = await newest(Promise.all([loadImage(list[editing.place]), workedImages()]));
  image = loaded;
  worked = new Set([...others, image]);
  history = histories.get(image.row) ?? new UndoStack();
  histories.set(image.row, history);
  if (!editor.open) editor.showModal();
  byId("editor-name").textContent = image.name;
  byId("editor-place").textContent = `${grouped(editing.place + 1)} of ${grouped(list.length)}`;
  stage.classList.remove("bare");
  stageImage(image);
  select([]);
  stage.focus();
}

/** @param {number} by */
const editNext = (by) => edit(editing.list, editing.place + by);

/** @param {Iterable<number>} places */
function select(places) {
  editing.selected = new Set(places);
  isJustDrawn = false;
  drawEditor();
}

/**
 * Null returns the image to what the run found.
 * @type {(change: Partial<Draft> | null, selected?: Iterable<number>) => void}
 */
function changeDraft(change, selected = editing.selected) {
  editing.selected = new Set(selected);
  history.change(new Map([[draftKey(image), change && packed(image, { ...draft, ...change })]]));
}

/** @param {"undo" | "redo"} way */
function travel(way) {
  editing.selected = new Set();
  history[way]();
  drawEditor();
}

/**
 * The boxes, and a new one.
 * @param {Box} box
 */
const withNew = (box) => [...draft.boxes, { box, kind: brush ?? kindNamed("object") }];

/** @param {Box} box */
function addBox(box) {
  stage.classList.remove("bare");
  isJustDrawn = true;
  changeDraft({ boxes: withNew(box) }, [draft.boxes.length]);
}

/** @param {(each: Drawn, place: number) => boolean} isDoomed */
function removeBoxes(isDoomed) {
  const boxes = draft.boxes.filter((each, place) => !isDoomed(each, place));
  if (boxes.length < draft.boxes.length) changeDraft({ boxes }, []);
}

const removeSelected = () => removeBoxes((_, place) => editing.selected.has(place));

/**
 * Names the selected boxes, and those that are drawn from now on.
 * @param {string} name
 */
function chooseClass(name) {
  const kind = brush && nameOf(brush) === name ? brush : kindNamed(name);
  brush = kind;
  if (!namesSelection()) {
    choosesFirst = true;
    select([]);
  } else if ([...editing.selected].some((place) => nameOf(draft.boxes[place].kind) !== name)) {
    changeDraft({ boxes: withSelected(() => ({ kind })) });
  } else drawEditor();
}

function finishImage() {
  if (editing.list[editing.place] !== image.row) return; // The next image is still on its way.
  if (!draft.done) changeDraft({ done: true });
  if (editing.place + 1 < editing.list.length) editNext(1);
  else editor.close();
}

/**
 * Names that the user has given come first. Those already listed keep their order, and so their keys.
 * @param {Iterable<string>} here The names in this image.
 */
function listClasses(here) {
  const named = groups.filter((group) => isKept(group) && isNamed(group));
  const known = [...named, ...modelClasses.filter(isKept), ...draftedKinds()];
  const names = new Set([...known.map(nameOf), ...here]);
  brush ??= kindNamed(names.values().next().value ?? "object");
  names.add(nameOf(brush));
  editing.classNames = [...new Set([...editing.classNames.filter((name) => names.has(name)), ...names])];
  return nameOf(brush);
}

/** @type {(name: string, place: number, count: number, isCurrent: boolean) => HTMLElement} */
function classRow(name, place, count, isCurrent) {
  const choose = element(
    "button",
    { className: "class", title: name, ariaPressed: String(isCurrent), onclick: () => chooseClass(name) },
    element("kbd", { ariaHidden: "true" }, place < 9 && String(place + 1)),
    tag(name, classColour(name)),
    quiet(count ? grouped(count) : ""),
  );
  const title = `Delete every ${name} in this image`;
  const remove = element("button", { className: "remove", title, ariaLabel: title, disabled: !count }, "×");
  remove.onclick = (event) => {
    // The second click of a double one would land on the row that has moved up.
    if (event.detail < 2) removeBoxes(({ kind }) => nameOf(kind) === name);
  };
  return element("li", {}, choose, remove);
}

function drawClasses() {
  const look = appearances();
  const byName = Map.groupBy(draft.boxes, ({ kind }) => look(kind).name);
  const brushName = listClasses(byName.keys());
  const chosen = new Set([...editing.selected].map((place) => look(draft.boxes[place].kind).name));
  const shared = chosen.size === 1 ? [...chosen][0] : "";
  const current = namesSelection() ? shared : brushName;
  const { size } = editing.selected;
  const which = size > 1 ? `the ${grouped(size)} selected boxes` : "the selected box";
  byId("box-name-title").textContent = `Class of ${namesSelection() ? which : "new boxes"}`;
  nameField.value = current;
  const names = editing.classNames;
  const rows = names.map((name, place) =>
    classRow(name, place, byName.get(name)?.length ?? 0, name === current),
  );
  byId("class-list").replaceChildren(...rows);
  byId("class-names").replaceChildren(...names.map((name) => new Option(name, name)));
}

function statusLine() {
  if (editing.selected.size !== 1) {
    return `${counted(draft.boxes.length, "box", "boxes")} · ${image.width} × ${image.height} pixels`;
  }
  const { kind, box } = draft.boxes[[...editing.selected][0]];
  return `${nameOf(kind)}: ${box[2] - box[0]} × ${box[3] - box[1]} at ${box[0]}, ${box[1]}`;
}

function drawEditor() {
  draft = draftOf(image);
  const { boxes, done } = draft;
  drawClasses();
  drawBoxes(boxes, editing.selected);
  byId("editor-status").textContent = statusLine();
  buttonById("undo").disabled = !history.past.length;
  buttonById("redo").disabled = !history.future.length;
  buttonById("delete-box").disabled = !editing.selected.size;
  buttonById("delete-all").disabled = !boxes.length;
  buttonById("start-over").disabled = !storedDraft(image);
  find(HTMLFieldSetElement, "starting-score").disabled = done || Boolean(storedDraft(image));
  doneBox.checked = done;
  byId("finish-image").textContent = boxes.length ? "Done, next" : "Nothing here, next";
  const finished = [...worked].filter((each) => draftOf(each).done).length;
  byId("editor-progress").textContent = `${counted(finished, "image")} done`;
  // The button that was pressed may be gone or disabled by now, and the keys must go on working.
  if (!editor.contains(document.activeElement) || isInside(document.activeElement, ":disabled"))
    stage.focus();
}

/** @type {Host} */
const asHost = {
  boxes: () => draft.boxes,
  selected: () => editing.selected,
  looks() {
    const look = appearances();
    return ({ kind }) => look(kind);
  },
  select,
  change: (boxes) => changeDraft({ boxes }),
  withNew,
  add: addBox,
  removeSelected,
  redraw: drawEditor,
  travel,
  turnPage: editNext,
  finishImage,
  typeName: () => nameField.focus(),
  classAction(number) {
    const name = editing.classNames[number - 1];
    return name ? () => chooseClass(name) : null;
  },
};
Object.assign(host, asHost);

state.subscribe((changes, isOurs) => {
  if (!editor.open) return;
  // A selection holds places, which mean nothing among other boxes.
  if (!isOurs || changes.has(LEAST_KEY)) select([]);
  else drawEditor();
});
nameField.onchange = () => (tidied(nameField.value) ? chooseClass(tidied(nameField.value)) : drawEditor());
nameField.onfocus = () => nameField.select();
doneBox.onchange = () => changeDraft({ done: doneBox.checked });
byId("undo").onclick = () => travel("undo");
byId("redo").onclick = () => travel("redo");
byId("delete-box").onclick = removeSelected;
byId("delete-all").onclick = () => removeBoxes(() => true);
byId("start-over").onclick = () => changeDraft(null, []);
// The second click of a double one would finish an image that the user has not seen.
byId("finish-image").onclick = (event) => event.detail < 2 && finishImage();
byId("editor-previous").onclick = () => editNext(-1);
byId("editor-next").onclick = () => editNext(1);
byId("editor-close").onclick = byId("editor-leave").onclick = () => editor.close();
// After a click the keys belong to the picture again. `detail` is 0 where a key pressed the button.
editor.addEventListener("click", (event) => {
  if (event.detail && isInside(event.target, "button, [type=checkbox], summary")) stage.focus();
});
