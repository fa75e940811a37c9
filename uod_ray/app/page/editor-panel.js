// Draws the open image's boxes, and the panel beside them.

/** @import { Shape } from "./server.js" */
import { buttonById, byId, element, find } from "../../report/scripts/elements.js";
import { hand } from "../../report/scripts/gestures.js";
import { counted, grouped } from "../../report/scripts/numbers.js";
import { drawBoxes } from "../../report/scripts/overlay.js";
import { brush, chooseKind, editing, inTurn, redraw, selectedShapes } from "./editor.js";
import { classRow, colourOf, fill, keyOf, kindsById, namedKinds } from "./kinds.js";
import { server } from "./server.js";
import { drawMarks } from "./sheet.js";

export const nameField = find(HTMLInputElement, "box-name");
export const doneBox = find(HTMLInputElement, "is-done");
export const weakBox = find(HTMLInputElement, "show-weak");
export const masksBox = find(HTMLInputElement, "show-masks");
const REVIEW_FROM = 4;

export const selectedPlaces = () =>
  new Set(editing.shapes.flatMap(({ id }, place) => (editing.selected.has(id) ? [place] : [])));

export function looks() {
  const kinds = kindsById();
  return (/** @type {Shape} */ { kind, verdict }) => {
    const found = kinds.get(kind);
    return { name: found?.name ?? "", colour: found ? colourOf(found) : "white", state: verdict };
  };
}

export function letModelGuess() {
  editing.isPinned = false;
  redraw();
}

function drawClasses() {
  const [kinds, byKind, chosen] = [namedKinds(), kindsById(), selectedShapes()];
  const own = new Set(chosen.map(({ kind }) => byKind.get(kind)?.id));
  const isGuessed =
    !chosen.length && !editing.isPinned && kinds.length > 1 && server.state.segmenter !== "missing";
  const current = chosen.length ? own.size === 1 && [...own][0] : !isGuessed && brush()[0];
  const counts = Map.groupBy(
    editing.shapes.filter(({ verdict }) => verdict !== "weak"),
    ({ kind }) => byKind.get(kind)?.id,
  );
  const which = chosen.length > 1 ? `the ${grouped(chosen.length)} selected boxes` : "the selected box";
  byId("box-name-title").textContent = `Class of ${chosen.length ? which : "new boxes"}`;
  nameField.placeholder = isGuessed ? "Guessed, or type one (N)" : "Type a name (N)";
  if (document.activeElement !== nameField) nameField.value = byKind.get(current || "")?.name ?? "";
  const rows = kinds.map((kind) => ({ kind, note: String(counts.get(kind.id)?.length ?? "") }));
  fill(
    byId("class-list"),
    [rows.map(({ kind, note }) => [kind.id, kind.name, note]), current, isGuessed],
    () => [
      ...rows.map(({ kind, note }, place) =>
        classRow(keyOf(place), kind.name, colourOf(kind), note, kind.id === current, () =>
          inTurn(() => chooseKind(kind.id)),
        ),
      ),
      ...(kinds.length > 1
        ? [classRow("0", "The model's guess", "var(--line)", "", isGuessed, letModelGuess)]
        : []),
    ],
  );
}

/** @returns {string[]} A heading and a sentence for a newcomer. */
function coaching() {
  const { done, segmenter, segmenter_cause: cause, classes } = server.state;
  const has = (/** @type {string} */ verdict) => editing.shapes.some((shape) => shape.verdict === verdict);
  if (!editing.image || editing.image.progress.isDone) return [];
  if (!done && !has("right") && !has("sure")) {
    if (segmenter === "missing")
      return ["Drag a box around an object", `A click would do, but there is no segmenter: ${cause}`];
    return [
      "Click an object to box it",
      `Or drag a box around it.${segmenter === "loading" ? " The segmenter is still loading." : ""}`,
    ];
  }
  if (!done && !has("sure"))
    return ["Box every object, then press Enter", "The model learns from each image that you finish."];
  if (done < REVIEW_FROM && has("sure"))
    return [
      "Dashed boxes are the model's",
      "Right-click the wrong ones, add what is missing, and press Enter.",
    ];
  const open = classes.reduce((sum, kind) => sum + (kind.is_group ? 0 : kind.sure), 0);
  if (done >= REVIEW_FROM && done < 3 * REVIEW_FROM && open >= 20)
    return [
      "Reviewing is quicker now",
      `Press R to go through the model's ${grouped(open)} boxes, a screen at a time.`,
    ];
  return [];
}

export function drawCoach() {
  const [heading, sentence] = coaching();
  byId("coach").hidden = !heading;
  fill(byId("coach"), [heading, sentence], () => [
    element("strong", {}, heading),
    element("span", {}, sentence),
  ]);
}

export function drawEditor() {
  if (hand.gesture) return; // It holds places among the boxes as they are drawn.
  const { image, prompt, waiting } = editing;
  editing.shapes = image?.shapes(weakBox.checked) ?? [];
  const [chosen, look] = [selectedShapes(), looks()];
  editing.selected = new Set(chosen.map(({ id }) => id));
  const { isDone, regions } = image?.progress ?? { isDone: false, regions: [] };
  const masked = (masksBox.checked ? editing.shapes : chosen).filter(({ mask }) => mask);
  const clicks = prompt && editing.selected.has(prompt.id) ? prompt.clicks : [];
  drawBoxes(editing.shapes, selectedPlaces());
  drawMarks(
    masked.map((shape) => [shape, look(shape).colour]),
    isDone ? [] : regions,
    [...clicks, ...waiting],
  );
  drawClasses();
  drawCoach();
  buttonById("accept-box").disabled = chosen.every(({ verdict }) => verdict === "right");
  buttonById("delete-box").disabled = !chosen.length;
  buttonById("finish-part").disabled = !image || isDone;
  byId("newer").hidden = !image?.hasNewer;
  Object.assign(doneBox, { checked: isDone, disabled: !image });
  const isEmpty = editing.shapes.every(({ verdict }) => verdict === "weak");
  byId("finish-image").textContent = !image ? "Next" : isEmpty ? "Nothing here, next" : "Done, next";
  byId("editor-progress").textContent =
    `${grouped(server.state.done)} of ${counted(server.state.images, "image")} done`;
}
