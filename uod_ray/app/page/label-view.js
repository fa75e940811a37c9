// The view in which one image after another is labelled, on the stage that the report has too.

/** @import { Host } from "../../report/scripts/host.js" */
/** @import { Answer } from "./open-image.js" */
/** @import { View } from "./main.js" */
import { byId, isInside } from "../../report/scripts/elements.js";
import { host } from "../../report/scripts/host.js";
import { listenToKeys } from "../../report/scripts/keys.js";
import { stage, zoomTo } from "../../report/scripts/stage.js";
import * as editor from "./editor.js";
import { editing, inTurn } from "./editor.js";
import {
  doneBox,
  drawCoach,
  drawEditor,
  letModelGuess,
  looks,
  masksBox,
  nameField,
  selectedPlaces,
  weakBox,
} from "./editor-panel.js";
import { namedKinds, tidied } from "./kinds.js";
import { OpenImage } from "./open-image.js";
import { travel } from "./outbox.js";
import { ask, news, pictureUrl, Refusal, server } from "./server.js";
import { partInSight, showPicture, WHOLE_SIDE } from "./sheet.js";
import { toast } from "./toast.js";
import { before, comingAfter, describePlace, trail, visit } from "./trail.js";

const UNSEEN_MILLISECONDS = 500;
/** The segmenter looks once the picture has been still for so long. */
const STILL_MILLISECONDS = 250;

const section = byId("view-label");
/** @type {number | undefined} The image that is open, or on its way, or that cannot be read. */
let current;
/** @type {number[]} */
let coming = [];
let isTurning = false;
let stillTimer = 0;

function tellServer() {
  if (editing.image && !section.hidden)
    ask("look", { image: editing.image.answer.id, sight: partInSight(), coming }).catch(() => {});
}

/** @type {(image: OpenImage | null, note?: string) => void} */
function show(image, note = "") {
  Object.assign(editing, { image, prompt: null, selected: new Set() });
  Object.assign(byId("stage-note"), { textContent: note, hidden: !note });
  byId("image-name").textContent = image?.answer.name ?? "";
  stage.classList.remove("bare");
  showPicture(image?.answer ?? null);
  drawEditor();
}

/** @type {(id: number, box?: string) => Promise<void>} */
async function open(id, box) {
  current = id;
  coming = [];
  visit(id);
  try {
    /** @type {Answer} */
    const answer = await ask("image", { image: id });
    if (current !== id) return;
    show(new OpenImage(answer));
  } catch (error) {
    const { message } = /** @type {Error} */ (error);
    if (current === id)
      show(null, error instanceof Refusal ? `This image cannot be shown: ${message}` : message);
    return;
  } finally {
    isTurning = false;
    byId("image-reason").textContent = describePlace(id);
  }
  if (box) point(box);
  tellServer();
  const next = await comingAfter(id);
  if (current !== id) return;
  coming = next;
  if (next.length) new Image().src = pictureUrl(next[0], WHOLE_SIDE);
  tellServer();
}

/** @param {string} id */
function point(id) {
  const shape = editing.image?.answer.shapes.find((each) => each.id === id);
  if (!shape) return;
  weakBox.checked ||= shape.verdict === "weak";
  editor.select([id]);
  zoomTo(shape.box);
}

async function goOn() {
  isTurning = true;
  try {
    const [next] = coming.length ? coming : await comingAfter(current);
    if (next !== undefined) return void location.assign(`#label/${next}`);
    const end = trail.list?.end ?? (editing.image?.progress.isDone === false ? null : "export");
    if (!trail.list) toast(end ? "Every image is done." : "This is the last image that is not done.");
    trail.list = null;
    if (end) location.hash = end;
  } finally {
    isTurning = location.hash.startsWith("#label/") && location.hash.split("/")[1] !== String(current);
  }
}

function finishImage() {
  if (isTurning) return;
  const { image } = editing;
  if (image && performance.now() - image.changedAt < UNSEEN_MILLISECONDS)
    return toast("The model has just changed the boxes. Have a look first.");
  if (image && !image.progress.isDone) editor.markDone(true);
  goOn();
}

/** @param {number} by */
function turnPage(by) {
  const last = current === undefined ? undefined : before(current);
  if (by > 0) goOn();
  else if (last !== undefined) location.hash = `label/${last}`;
}

function takeNewer() {
  editing.image?.takeNewer();
  drawEditor();
}

async function refresh() {
  const { image } = editing;
  if (!image) return current === undefined ? undefined : open(current);
  image.update(await ask("image", { image: image.answer.id }));
  drawEditor();
}

/** @type {Host} */
const asHost = {
  boxes: () => editing.shapes,
  selected: selectedPlaces,
  looks,
  select: (places) => editor.select([...places].map((place) => editing.shapes[place].id)),
  change: editor.moveBoxes,
  withNew: (box) => [...editing.shapes, { box, kind: editor.brush()[0] }],
  add: editor.addBox,
  removeSelected: () => inTurn(() => editor.reject()),
  redraw: drawEditor,
  travel: (way) => inTurn(() => travel(way)),
  turnPage: (by) => inTurn(() => turnPage(by)),
  finishImage: () => inTurn(finishImage),
  typeName: () => nameField.focus(),
  classAction(number) {
    const kind = namedKinds()[number - 1];
    return kind ? () => inTurn(() => editor.chooseKind(kind.id)) : null;
  },
  takesClick: editor.takesClick,
};
Object.assign(host, asHost);

/** @type {View} */
export const labelView = {
  async show([id, box]) {
    stage.focus();
    if (id === undefined) {
      const first = current ?? (await comingAfter())[0] ?? (await ask("images")).images[0][0];
      location.replace(`#label/${first}`);
    } else if (Number(id) === current && editing.image && !box) {
      byId("image-reason").textContent = describePlace(current); // a list may begin with the open image
      await refresh();
    } else await open(Number(id), box);
  },
  refresh,
  draw: drawEditor,
  keys: {
    a: () => inTurn(() => editor.accept()),
    x: host.removeSelected,
    d: () => inTurn(editor.finishPart),
    w: () => weakBox.click(),
    m: () => masksBox.click(),
    u: takeNewer,
    0: letModelGuess,
  },
};

listenToKeys(section);
news.addEventListener("editor", drawEditor);
news.addEventListener("state", () => section.hidden || server.outage || drawCoach());
news.addEventListener("first box", () => {
  nameField.focus();
  nameField.select();
});
news.addEventListener("travelled", (event) => {
  const image = /** @type {CustomEvent} */ (event).detail;
  if (editing.image) editing.image.isHeld = false;
  editing.prompt = null;
  if (!section.hidden && image !== null && image !== current) location.hash = `label/${image}`;
});
stage.addEventListener("camera", () => {
  clearTimeout(stillTimer);
  stillTimer = setTimeout(tellServer, STILL_MILLISECONDS);
});
// What a gesture has changed is drawn once it has ended.
stage.addEventListener("pointerup", drawEditor);
nameField.onchange = () => {
  const name = tidied(nameField.value);
  if (name) inTurn(() => editor.chooseName(name));
};
nameField.onfocus = () => nameField.select();
nameField.onblur = () => queueMicrotask(drawEditor);
nameField.onkeydown = ({ key }) => {
  if (key === "Escape") nameField.value = "";
};
doneBox.onchange = () => editor.markDone(doneBox.checked);
weakBox.onchange = masksBox.onchange = drawEditor;
byId("accept-box").onclick = () => editor.accept();
byId("delete-box").onclick = host.removeSelected;
byId("finish-part").onclick = editor.finishPart;
byId("newer").onclick = takeNewer;
byId("previous").onclick = () => host.turnPage(-1);
byId("next").onclick = () => host.turnPage(1);
// The second click of a double one would finish an image that the user has not seen.
byId("finish-image").onclick = (event) => event.detail < 2 && host.finishImage();
// After a click the keys belong to the picture again. `detail` is 0 where a key pressed the button.
section.addEventListener("click", (event) => {
  if (event.detail && !isInside(event.target, ".field")) stage.focus();
});
