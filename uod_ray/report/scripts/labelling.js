// The way to `learn`: which images to correct, those that are done, and the file and command that follow.

/** @import { Drawn } from "./drafts.js" */
/** @import { RunImage } from "./run.js" */
/** @import { Example } from "./saving.js" */
import { Batches } from "./batches.js";
import { appearances, classColour, nameOf } from "./classes.js";
import { backboneFlags, runWord, showCommand } from "./commands.js";
import { data } from "./data.js";
import { draftKey, draftOf, givenBoxes, packed, storedDraft, workedImages } from "./drafts.js";
import { edit } from "./editor.js";
import { buttonById, byId, element, newestOnly } from "./elements.js";
import { counted } from "./numbers.js";
import { placeOf } from "./places.js";
import { classField, isBeingTyped, isTyping } from "./renaming.js";
import { exampleRows, loadImages, partialRows } from "./run.js";
import { download, examplesFile } from "./saving.js";
import { state } from "./state.js";
import { draftTile } from "./tiles.js";

const ENOUGH_EXAMPLES = 5;
const MOST_NAMED = 5;
/** @type {Batches<RunImage>} */
const workedTiles = new Batches(byId("worked"), byId("more-worked"), 24);
/** @type {Batches<RunImage>} */
const suggestedTiles = new Batches(byId("suggested"), element("button", {}), data.suggested.length);
const newest = newestOnly();

/**
 * The images that are done, and those that were given partly labelled, as they were given.
 * @type {(worked: RunImage[]) => Example[]}
 */
const examplesAmong = (worked) =>
  worked.flatMap((image) => {
    const { done, boxes } = draftOf(image);
    if (!done && !partialRows.has(image.row)) return [];
    return [{ image, boxes: done ? boxes : givenBoxes(image), isPartial: !done }];
  });

/** @param {RunImage[]} worked */
const startedAmong = (worked) => worked.filter((image) => storedDraft(image)?.done === false);

/** @param {RunImage[]} started */
function questionAbout(started) {
  const names = started.slice(0, MOST_NAMED).map(({ name }) => name);
  const them = started.length === 1 ? "it" : "them";
  return (
    `You have corrected ${counted(started.length, "image")} without marking ${them} as done:\n` +
    `${names.join(", ")}${started.length > MOST_NAMED ? ", …" : ""}\n\n` +
    `Include ${them}? What has no box there is learnt as background.\n` +
    `OK saves with ${them}, and Cancel without. Your corrections stay either way.`
  );
}

/** @param {RunImage[]} worked */
function saveExamples(worked) {
  const started = startedAmong(worked);
  if (started.length && confirm(questionAbout(started))) {
    state.change(
      new Map(started.map((image) => [draftKey(image), packed(image, { ...draftOf(image), done: true })])),
    );
  }
  const examples = examplesAmong(worked);
  if (examples.some(({ boxes }) => boxes.length)) download(examplesFile(examples));
}

/** @type {(examples: Example[], started: RunImage[]) => string} */
function summaryOf(examples, started) {
  const boxes = examples.reduce((sum, example) => sum + example.boxes.length, 0);
  const done = `${counted(examples.length, "image")} done`;
  const open = started.length ? `. ${started.length} started` : "";
  if (boxes) return `${done}, with ${counted(boxes, "box", "boxes")}${open}`;
  return examples.length ? `${done}${open}. One at least needs a box.` : `${done} so far${open}.`;
}

/** @param {RunImage[]} worked */
function drawSteps(worked) {
  const [examples, started] = [examplesAmong(worked), startedAmong(worked)];
  byId("examples-summary").textContent = summaryOf(examples, started);
  const save = buttonById("save-examples");
  save.disabled = !worked.some((image) => draftOf(image).boxes.length);
  save.onclick = () => saveExamples(worked);
  const isEnough = examples.length - exampleRows.size >= ENOUGH_EXAMPLES;
  save.classList.toggle("primary", isEnough);
  byId("start-labelling").classList.toggle("primary", !isEnough);

  const file = examples.some(({ boxes }) => boxes.length) ? examplesFile(examples).name : "examples.json";
  const settings = [...data.settings.listing.flatMap((setting) => ["--set", setting]), ...backboneFlags()];
  const images = placeOf("images") ?? "IMAGES";
  showCommand("learn-command", ["learn", images, "--examples", file, "--out", runWord(), ...settings]);
  drawChips(examples.flatMap(({ boxes }) => boxes));
}

/** A class of the examples, where it can be renamed. */
class Chip {
  count = element("span", {});

  /** @param {Drawn["kind"]} kind */
  constructor(kind) {
    this.kind = kind;
    this.field = classField(kind);
    this.element = element("li", {}, this.field, this.count);
  }

  /** @param {number} boxes */
  draw(boxes) {
    const name = nameOf(this.kind);
    if (!isBeingTyped(this.field)) this.field.value = name;
    this.field.ariaLabel = `Rename ${name}`;
    this.element.style.setProperty("--group", classColour(name));
    this.count.textContent = boxes > 1 ? counted(boxes, "box", "boxes") : "only 1 box";
    this.count.className = boxes > 1 ? "quiet" : "scarce";
  }
}

/** @type {Chip[]} */
let chips = [];

/**
 * A chip that stays keeps its element, and none changes while a name is typed: the user may be in the next one.
 * @param {Drawn[]} boxes
 */
function drawChips(boxes) {
  if (isTyping()) return;
  const look = appearances();
  const byName = Map.groupBy(boxes, ({ kind }) => look(kind).name);
  const kept = [...byName].map(([name, alike]) => {
    const fitting = chips.filter((chip) => nameOf(chip.kind) === name);
    const chip = fitting.find(({ field }) => field === document.activeElement) ?? fitting[0];
    return { chip: chip ?? new Chip(alike[0].kind), count: alike.length };
  });
  for (const old of chips) if (!kept.some(({ chip }) => chip === old)) old.element.remove();
  chips = kept.map(({ chip }) => chip);
  for (const { chip, count } of kept) {
    chip.draw(count);
    if (!chip.element.isConnected) byId("example-classes").append(chip.element);
  }
}

/** @type {(tiles: Batches<RunImage>, images: RunImage[], keepPlace: boolean) => Promise<void>} */
function drawShelf(tiles, images, keepPlace) {
  const rows = images.map(({ row }) => row);
  return tiles.show(
    images,
    (image) => draftTile(image, () => edit(rows, rows.indexOf(image.row))),
    keepPlace,
  );
}

/** @param {boolean} keepPlace */
export async function drawLabelling(keepPlace) {
  const [suggested, worked] = await newest(Promise.all([loadImages(data.suggested), workedImages()]));
  const pending = suggested.filter((image) => !draftOf(image).done);
  const others = worked.filter((image) => !pending.includes(image));
  const start = buttonById("start-labelling");
  start.disabled = !pending.length;
  start.textContent = worked.length ? "Correct the next" : "Start with the first";
  const pendingRows = pending.map(({ row }) => row);
  start.onclick = () => edit(pendingRows, 0);
  drawSteps(worked);
  byId("suggested-section").hidden = !pending.length;
  byId("worked-section").hidden = !others.length;
  // A name that is being typed changes no tile but for its colours, and a press must find its tile still there.
  if (isTyping()) return;
  await Promise.all([
    drawShelf(suggestedTiles, pending, keepPlace),
    drawShelf(workedTiles, others, keepPlace),
  ]);
}
