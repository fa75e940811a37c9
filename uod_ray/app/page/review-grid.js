// The crops of the review: how each is drawn, and which are selected.
//
// The list stays as it was loaded, so that nothing moves under the pointer. Only the verdicts follow the work.

/** @import { Tile } from "./crops.js" */
/** @import { Shape } from "./server.js" */
import { byId, element, quiet, tag } from "../../report/scripts/elements.js";
import { overlap, placed } from "../../report/scripts/geometry.js";
import { numbersBelow } from "../../report/scripts/numbers.js";
import { shot, viewOf } from "./crops.js";
import { colourOf, fill, kindsById } from "./kinds.js";
import { isUsers } from "./open-image.js";
import { withLocalEdits } from "./outbox.js";
import { Scroller } from "./scroller.js";
import { ask, news } from "./server.js";

const LEAST_DRAG = 6;
const SETTLE_MILLISECONDS = 100;

export const holder = byId("crops");
export const grid = {
  /** @type {Tile[]} */
  tiles: [],
  /** @type {Set<number>} Places in `tiles`. */
  selected: new Set(),
  /** The place that the keys act on. */
  current: -1,
  /** @type {{shapes: Shape[], revision: number, images: Set<number>}} The user's boxes in the images in sight. */
  known: { shapes: [], revision: 0, images: new Set() },
};

/** @param {number} place */
function makeCell(place) {
  const parts = [shot(grid.tiles[place], "white"), element("span", { className: "line" })];
  parts[0].append(element("span", { className: "others", style: { inset: "0" } }));
  return element("div", { className: "cell", role: "option" }, ...parts);
}

export const scroller = new Scroller(holder, 118, 1, makeCell);

/** A function that gives a tile as it stands now. */
export function standings() {
  const decided = withLocalEdits(grid.known.shapes, grid.known.revision);
  /** @type {(tile: Tile) => Tile} */
  const now = (tile) => {
    const isUndone = isUsers(tile) && grid.known.images.has(tile.image);
    return { ...tile, ...(decided.get(tile.id) ?? (isUndone && { verdict: "sure" })) };
  };
  return { now, decided };
}

export function drawCells() {
  const [{ now, decided }, kinds] = [standings(), kindsById()];
  const byImage = Map.groupBy(decided.values(), ({ image }) => image);
  for (const [place, cell] of scroller.cells) {
    const [view, tile] = [viewOf(grid.tiles[place]), now(grid.tiles[place])];
    const kind = kinds.get(tile.kind);
    const [name, colour] = kind ? [kind.name, colourOf(kind)] : ["", "white"];
    const [picture, line] = /** @type {HTMLElement[]} */ ([...cell.children]);
    const [, own, rest] = /** @type {HTMLElement[]} */ ([...picture.children]);
    const others = (byImage.get(tile.image) ?? []).filter(
      (each) => each.verdict === "right" && each.id !== tile.id && overlap(each.box, view),
    );
    Object.assign(cell, {
      className: `cell ${tile.verdict}`,
      ariaSelected: String(grid.selected.has(place)),
    });
    cell.classList.toggle("current", place === grid.current && !grid.selected.has(place));
    picture.style.setProperty("--group", colour);
    Object.assign(own.style, placed(tile.box, view));
    fill(
      rest,
      others.map(({ box }) => box),
      () =>
        others.map(({ box }) =>
          element("span", { className: "other", style: { position: "absolute", ...placed(box, view) } }),
        ),
    );
    fill(line, [name, colour, tile.score], () => [
      tag(name, colour),
      quiet(isUsers(tile) ? "" : tile.score.toFixed(2)),
    ]);
  }
}

export async function refreshVerdicts() {
  const images = new Set([...scroller.cells.keys()].map((place) => grid.tiles[place].image));
  const { shapes, revision } = await ask("decisions", { images: [...images] });
  if (revision >= grid.known.revision) grid.known = { shapes, revision, images };
  news.dispatchEvent(new Event("grid"));
}

/** @param {Iterable<number>} places */
export function selectPlaces(places) {
  grid.selected = new Set(places);
  news.dispatchEvent(new Event("grid"));
}

/** @param {number[]} places */
export function toggle(places) {
  const [flipped, { selected }] = [new Set(places), grid];
  selectPlaces([...selected, ...places].filter((place) => selected.has(place) !== flipped.has(place)));
}

/** @type {(tiles: Tile[], revision: number) => void} */
export function showTiles(tiles, revision) {
  Object.assign(grid, {
    tiles,
    current: -1,
    selected: new Set(),
    known: { shapes: [], revision, images: new Set() },
  });
  scroller.cells.forEach((cell) => void cell.remove());
  scroller.cells.clear();
  scroller.reset(tiles.length);
}

/** @param {MouseEvent} event */
export function placeAt(event) {
  const [x, y] = scroller.pointOf(event);
  return /** @type {number | undefined} */ (scroller.touchedBy([x, y, x, y])[0]);
}

/** @type {(place: number, event: PointerEvent) => void} */
function clickOn(place, event) {
  const [from, to] = [Math.min(grid.current, place), Math.max(grid.current, place)];
  const isRange = event.shiftKey && from >= 0;
  grid.current = place;
  if (isRange)
    selectPlaces([...grid.selected, ...numbersBelow(to - from + 1).map((number) => from + number)]);
  else toggle([place]);
}

/** @param {PointerEvent} down */
function beginSelection(down) {
  const [start, before, band] = [
    scroller.pointOf(down),
    [...grid.selected],
    element("div", { className: "band" }),
  ];
  holder.setPointerCapture(down.pointerId);
  holder.onpointermove = (event) => {
    const end = scroller.pointOf(event);
    if (!band.isConnected && Math.hypot(end[0] - start[0], end[1] - start[1]) < LEAST_DRAG) return;
    const box = [Math.min, Math.max].flatMap((pick) => [pick(start[0], end[0]), pick(start[1], end[1])]);
    const [left, top, width, height] = [box[0], box[1], box[2] - box[0], box[3] - box[1]].map(
      (length) => `${length}px`,
    );
    Object.assign(holder.appendChild(band).style, { left, top, width, height });
    selectPlaces([...before, ...scroller.touchedBy(box)]);
  };
  holder.onpointerup = holder.onpointercancel = (event) => {
    const place = placeAt(down);
    if (!band.isConnected && event.type === "pointerup" && place !== undefined) clickOn(place, down);
    band.remove();
    holder.onpointermove = holder.onpointerup = holder.onpointercancel = null;
  };
}

let timer = 0;
holder.onpointerdown = (event) => {
  const isOnScrollbar = scroller.pointOf(event)[0] >= holder.clientWidth;
  if (!event.button && !event.altKey && !isOnScrollbar) beginSelection(event);
};
holder.addEventListener("drawn", () => {
  news.dispatchEvent(new Event("grid"));
  clearTimeout(timer);
  timer = setTimeout(() => refreshVerdicts().catch(() => {}), SETTLE_MILLISECONDS);
});
