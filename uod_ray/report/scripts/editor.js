// The editor's state and its panel: which image, which boxes are selected, their names, and undo.

const editor = byId("editor");
const nameField = byId("box-name");
const newestEdited = newestOnly();
const histories = new Map(); // by row: the drafts before and after the present one
const editing = { list: [], place: 0, image: null, worked: [], selected: [], className: "", classNames: [] };

const editedBoxes = () => draftOf(editing.image).boxes;

/** Opens the editor on the image of row `list[place]`. */
async function edit(list, place) {
  Object.assign(editing, { list, place: (place + list.length) % list.length });
  const [image, worked] = await newestEdited(Promise.all([loadImage(list[editing.place]), workedImages()]));
  Object.assign(editing, { image, worked: new Set([...worked, image]), selected: [] });
  if (!histories.has(image.row)) histories.set(image.row, { past: [], future: [] });
  if (!editor.open) editor.showModal();
  byId("editor-name").textContent = image.name;
  byId("editor-place").textContent = `${grouped(editing.place + 1)} of ${grouped(list.length)}`;
  sheet.classList.remove("bare");
  stageImage(image);
  drawEditor();
  stage.focus();
}

const editNext = (by) => edit(editing.list, editing.place + by);

function replaceDraft(draft, selected) {
  const history = histories.get(editing.image.row);
  history.past.push(storedDraft(editing.image));
  history.future = [];
  storeDraft(editing.image, draft);
  select(selected);
}

const changeDraft = (change, selected = editing.selected) =>
  replaceDraft({ ...draftOf(editing.image), ...change }, selected);

/** Undoes a change from "past" to "future", and redoes it the other way. */
function travel(from, to) {
  const history = histories.get(editing.image.row);
  if (!history[from].length) return;
  history[to].push(storedDraft(editing.image));
  storeDraft(editing.image, history[from].pop());
  select([]);
}

const undo = () => travel("past", "future");
const redo = () => travel("future", "past");

function select(places) {
  editing.selected = places;
  drawEditor();
}

/** The boxes, with `change` made to each selected one. */
const withSelected = (change) =>
  editedBoxes().map((each, place) => (editing.selected.includes(place) ? { ...each, ...change(each) } : each));

function addBox(box) {
  const boxes = editedBoxes();
  sheet.classList.remove("bare");
  changeDraft({ boxes: [...boxes, { name: editing.className, box }] }, [boxes.length]);
}

function removeBoxes(isDoomed) {
  const boxes = editedBoxes().filter((each, place) => !isDoomed(each, place));
  if (boxes.length < editedBoxes().length) changeDraft({ boxes }, []);
}

const removeSelected = () => removeBoxes((_, place) => editing.selected.includes(place));

/** Names the selected boxes, and those that are drawn from now on. */
function chooseClass(name) {
  editing.className = name;
  const boxes = editedBoxes();
  if (editing.selected.some((place) => boxes[place].name !== name)) changeDraft({ boxes: withSelected(() => ({ name })) });
  else drawEditor();
}

function finishImage() {
  if (!draftOf(editing.image).done) changeDraft({ done: true });
  if (editing.place + 1 < editing.list.length) editNext(1);
  else editor.close();
}

/** Names that the user has given come first. Those already listed keep their order, and so their keys. */
function listClasses() {
  const named = groups.filter((group) => group.kept && (group.label || tidied(group.typed))).map(nameOf);
  const unseen = data.classes.filter((name) => !groups.some((group) => group.label === name));
  const used = [...editing.worked].flatMap((image) => storedDraft(image)?.boxes ?? []);
  const names = new Set([...named, ...unseen, ...[...used, ...editedBoxes()].map(({ name }) => name)]);
  editing.className ||= names.values().next().value ?? "object";
  names.add(editing.className);
  editing.classNames = [...new Set([...editing.classNames.filter((name) => names.has(name)), ...names])];
  return editing.classNames;
}

function classRow(name, place, current) {
  const count = editedBoxes().filter((each) => each.name === name).length;
  const choose = element(
    "button",
    { className: "class", title: name, ariaPressed: name === current, onclick: () => chooseClass(name) },
    element("kbd", { ariaHidden: true }, place < 9 && String(place + 1)),
    tag(name, classColour(name)),
    element("span", { className: "quiet" }, count && String(count)),
  );
  const title = `Delete every ${name} in this image`;
  const onclick = () => removeBoxes((each) => each.name === name);
  const remove = element("button", { className: "remove", title, ariaLabel: title, disabled: !count, onclick }, "×");
  return element("li", {}, choose, remove);
}

function drawBoxes(boxes) {
  const whole = wholeOf(editing.image);
  const colours = new Map([...new Set(boxes.map(({ name }) => name))].map((name) => [name, classColour(name)]));
  const drawn = boxes.map(({ name, box }, place) => {
    const isSelected = editing.selected.includes(place);
    const style = { ...placed(box, whole), "--group": colours.get(name) };
    const handles = isSelected && editing.selected.length === 1 ? numbersBelow(8).map(() => element("i", {})) : [];
    const className = isSelected ? "drawn selected" : "drawn";
    return element("span", { className, style }, ...handles, element("bdi", {}, name));
  });
  byId("sheet-boxes").replaceChildren(...drawn);
}

function describeSelection(boxes) {
  const chosen = editing.selected.map((place) => boxes[place]);
  const names = new Set(chosen.map(({ name }) => name));
  const current = chosen.length ? (names.size === 1 ? chosen[0].name : "") : editing.className;
  const [x0, y0, x1, y1] = chosen[0]?.box ?? [];
  const which = chosen.length > 1 ? `the ${chosen.length} selected boxes` : "the selected box";
  byId("box-name-title").textContent = `Class of ${chosen.length ? which : "new boxes"}`;
  nameField.value = current;
  byId("editor-status").textContent =
    chosen.length === 1
      ? `${current}: ${x1 - x0} × ${y1 - y0} at ${x0}, ${y0}`
      : `${counted(boxes.length, "box", "boxes")} · ${editing.image.width} × ${editing.image.height} pixels`;
  return current;
}

function drawEditor() {
  const { image, selected } = editing;
  const { boxes, done } = draftOf(image);
  const { past, future } = histories.get(image.row);
  const names = listClasses();
  const current = describeSelection(boxes);
  drawBoxes(boxes);
  byId("class-list").replaceChildren(...names.map((name, place) => classRow(name, place, current)));
  byId("class-names").replaceChildren(...names.map((name) => new Option(name, name)));
  byId("undo").disabled = !past.length;
  byId("redo").disabled = !future.length;
  byId("delete-box").disabled = !selected.length;
  byId("delete-all").disabled = !boxes.length;
  byId("start-over").disabled = !storedDraft(image);
  byId("starting-score").disabled = done || Boolean(storedDraft(image));
  byId("is-done").checked = done;
  byId("finish-image").textContent = boxes.length ? "Done, next" : "Nothing here, next";
  const finished = [...editing.worked].filter((each) => draftOf(each).done).length;
  byId("editor-progress").textContent = `${counted(finished, "image")} done`;
  // The button that was pressed may be gone or disabled by now, and the keys must go on working.
  if (!editor.contains(document.activeElement) || document.activeElement.disabled) stage.focus();
}

nameField.onchange = () => (tidied(nameField.value) ? chooseClass(tidied(nameField.value)) : drawEditor());
nameField.onfocus = () => nameField.select();
byId("undo").onclick = undo;
byId("redo").onclick = redo;
byId("delete-box").onclick = removeSelected;
byId("delete-all").onclick = () => removeBoxes(() => true);
byId("start-over").onclick = () => replaceDraft(null, []);
byId("is-done").onchange = (event) => changeDraft({ done: event.target.checked });
byId("finish-image").onclick = finishImage;
byId("editor-previous").onclick = () => editNext(-1);
byId("editor-next").onclick = () => editNext(1);
byId("editor-close").onclick = byId("editor-leave").onclick = () => editor.close();
// After a click the keys belong to the picture again. `detail` is 0 where a key pressed the button.
editor.addEventListener("click", (event) => event.detail && event.target.closest("button, [type=checkbox], summary") && stage.focus());
showingListeners.push(() => editor.open && select([]));
addEventListener("storage", () => editor.open && select([]));
