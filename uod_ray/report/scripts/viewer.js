// One image with its boxes, beside a neighbour if it has any.

/** @import { Mark } from "./geometry.js" */
/** @import { Found, Group, RunImage } from "./run.js" */
import { appearances, colourOf, groupTag, nameOf } from "./classes.js";
import { progressBadge, storedDraft } from "./drafts.js";
import { edit, editing, editor } from "./editor.js";
import { byId, element, find, findAll, isInside, newestOnly, quiet, tag } from "./elements.js";
import { outcomeBadge } from "./figures.js";
import { MOST_ELEMENTS, placed, wholeOf } from "./geometry.js";
import { counted, figure, grouped, percent } from "./numbers.js";
import { CROWDED_FROM, crop, largePicture, marksOf } from "./pictures.js";
import { loadImage, loadImages, UNGROUPED } from "./run.js";
import { setMasks, shownObjects, showsMasks } from "./shown.js";
import { state } from "./state.js";

/**
 * @typedef {{group?: Group | null, object?: Found}} Focus The group is shown even if unticked. The object is lit.
 * @typedef {Mark & {name: string, object?: Found}} Listed
 */

export const viewer = find(HTMLDialogElement, "viewer");
const newest = newestOnly();
/** @type {{list: number[], place: number, image: RunImage | null, focus: Focus}} */
const browsing = { list: [], place: 0, image: null, focus: {} };

/**
 * Opens the viewer on the image of row `list[place]`.
 * @type {(list: number[], place: number, focus?: Focus) => Promise<void>}
 */
export async function browse(list, place, focus = {}) {
  Object.assign(browsing, { list, place: (place + list.length) % list.length, focus });
  byId("viewer-place").textContent = `${grouped(browsing.place + 1)} of ${grouped(list.length)}`;
  await showImage(list[browsing.place]);
}

/** @param {number} by */
const step = (by) => browse(browsing.list, browsing.place + by, { group: browsing.focus.group });

/** @param {number} row */
async function showImage(row) {
  const image = await newest(loadImage(row));
  browsing.image = image;
  const wasOpen = viewer.open;
  if (!wasOpen) viewer.showModal();
  // The neighbours' buttons are about to go, and the keys must still reach the viewer.
  if (!wasOpen || !isInside(document.activeElement, "#viewer header")) byId("viewer-close").focus();
  byId("viewer-name").textContent = image.name;
  viewer.classList.toggle("alone", !image.matches.length);
  drawViewed(image);
  byId("viewer-match").replaceChildren();
  byId("viewer-neighbors").replaceChildren();
  byId("viewer-count").textContent = image.matches.length
    ? `${counted(image.matches.length, "neighbour")}, the strongest match first`
    : "This image matches no other.";

  const neighbors = await newest(loadImages(image.matches.map((match) => match.row)));
  const buttons = image.matches.map(({ score }, n) =>
    neighborButton(neighbors[n], score, image.matches[0].score),
  );
  byId("viewer-neighbors").replaceChildren(...buttons);
  buttons[0]?.click();
}

/**
 * The user's corrections, or else the run's boxes.
 * @type {(image: RunImage) => Listed[]}
 */
function listedIn(image) {
  const [draft, look] = [storedDraft(image), appearances()];
  if (draft) return draft.boxes.map(({ box, kind }) => ({ box, ...look(kind) }));
  const shown = shownObjects(image, browsing.focus.group);
  return marksOf(shown).map((mark, n) => ({ ...mark, name: nameOf(shown[n].group), object: shown[n] }));
}

/** @type {(image: RunImage, listed: Listed[]) => number} The place of the box that is lit at rest, or -1. */
function litAtRest(image, listed) {
  /** @param {Found | undefined} wanted */
  const placeOf = (wanted) => listed.findIndex(({ object }) => object && object === wanted);
  const chosen = placeOf(browsing.focus.object);
  if (listed.length > 1 && chosen >= 0) return chosen;
  // Matches are of the first object. In a crowd, lighting it would only dim the others.
  return image.matches.length && listed.length < CROWDED_FROM ? placeOf(image.objects[0]) : -1;
}

/** @type {(drawn: HTMLElement, image: RunImage, listed: Listed[]) => (lit: number) => void} */
function lighter(drawn, image, listed) {
  const boxes = findAll(HTMLElement, ".box", drawn);
  for (const [place, box] of boxes.entries()) box.title = listed[place].name;
  return (lit) => {
    for (const [place, box] of boxes.entries()) box.classList.toggle("lit", place === lit);
    if (boxes.length) return;
    // A crowd is painted, and only its lit box is an element.
    drawn.querySelector(".box")?.remove();
    if (lit < 0) return;
    const style = { ...placed(listed[lit].box, wholeOf(image)), "--group": listed[lit].colour };
    drawn.querySelector(".frame")?.append(element("span", { className: "box lit", style }));
  };
}

/** @param {RunImage} image */
function drawViewed(image) {
  const listed = listedIn(image);
  const drawn = largePicture(image, listed);
  const light = lighter(drawn, image, listed);
  const rest = () => light(litAtRest(image, listed));
  const lines = listed.slice(0, MOST_ELEMENTS).map(({ name, colour, box, object }, place) => {
    const facts = `${object ? `score ${figure(object.score)} · ` : ""}box ${box.join(", ")}`;
    return element(
      "p",
      { onpointerenter: () => light(place), onpointerleave: rest },
      tag(name, colour),
      quiet(facts),
    );
  });
  const unlisted = listed.length - lines.length;
  if (unlisted) lines.push(element("p", {}, quiet(`and ${grouped(unlisted)} more`)));
  rest();
  byId("viewer-image").replaceChildren(drawn, imageCaption(image, listed.length, lines));
}

/** @type {(image: RunImage, shown: number, lines: HTMLElement[]) => HTMLElement} */
function imageCaption(image, shown, lines) {
  const hidden = image.objects.length - shown;
  const remark = storedDraft(image) ? ", as you corrected it" : hidden ? `, ${grouped(hidden)} hidden` : "";
  const count = shown ? counted(shown, "box", "boxes") : "No box";
  const facts = quiet(`${count}${remark} · ${image.width} × ${image.height} pixels`);
  return element(
    "figcaption",
    {},
    element("p", {}, facts, progressBadge(image), outcomeBadge(image)),
    image.warning && element("p", { className: "notice" }, image.warning),
    element("div", { className: "box-list" }, ...lines),
  );
}

/** @type {(image: RunImage, score: number, strongest: number) => HTMLElement} */
function neighborButton(image, score, strongest) {
  const object = image.objects.at(0);
  const colour = colourOf(object?.group ?? { number: UNGROUPED });
  const style = { "--group": colour, "--strength": percent(score / (strongest || 1)) };
  const button = element(
    "button",
    { title: image.name, ariaLabel: `${image.name}, match ${figure(score)}`, style },
    crop(object ?? { image, box: wholeOf(image) }),
    figure(score),
  );
  button.onclick = () => {
    for (const other of byId("viewer-neighbors").children) other.ariaPressed = String(other === button);
    showMatch(image, score);
  };
  return button;
}

/** @type {(image: RunImage, score: number) => void} */
function showMatch(image, score) {
  const first = image.objects.slice(0, 1);
  const follow = () => {
    byId("viewer-place").textContent = "";
    showImage(image.row);
  };
  const drawn = largePicture(image, marksOf(first));
  drawn.querySelector(".box")?.classList.add("lit");
  byId("viewer-match").replaceChildren(
    drawn,
    element(
      "figcaption",
      {},
      element("p", {}, ...first.map(({ group }) => groupTag(group)), quiet(`match ${figure(score)}`)),
      element("p", {}, element("button", { className: "link", onclick: follow }, `Go to ${image.name}`)),
    ),
  );
}

function editViewed() {
  const { list, place, image } = browsing;
  if (!image || list[place] === image.row) edit(list, place);
  else edit([image.row], 0);
}

function redraw() {
  if (!viewer.open || editor.open || !browsing.image) return;
  drawViewed(browsing.image);
  findAll(HTMLElement, ".neighbors [aria-pressed=true]", viewer)[0]?.click();
}

editor.addEventListener("close", () => {
  if (!viewer.open || editing.list !== browsing.list) redraw();
  else browse(editing.list, editing.place, { group: browsing.focus.group });
});
state.subscribe(redraw);
byId("viewer-edit").onclick = editViewed;
byId("viewer-previous").onclick = () => step(-1);
byId("viewer-next").onclick = () => step(1);
byId("viewer-close").onclick = () => viewer.close();
viewer.onclick = (event) => {
  // Only the backdrop is not covered by a child. The second click of a double one may land there.
  if (event.target === viewer && event.detail < 2) viewer.close();
};
viewer.onkeydown = (event) => {
  if (event.altKey || event.metaKey || event.ctrlKey || isInside(event.target, ".score-filter")) return;
  if (event.key === "ArrowLeft") step(-1);
  if (event.key === "ArrowRight") step(1);
  if (event.key.toLowerCase() === "e") editViewed();
  if (event.key.toLowerCase() === "m") setMasks(!showsMasks());
};
