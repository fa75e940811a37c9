// One group's card: its name, its most typical crops and its counts.

/** @import { Box, Found, Group } from "./run.js" */
import { colourOf, isKept, nameOf, typedName } from "./classes.js";
import { element, newestOnly } from "./elements.js";
import { clamp, counted, countFrom, figure, grouped, numbersBelow } from "./numbers.js";
import { cropInContext } from "./pictures.js";
import { loadTable } from "./pieces.js";
import { groupField, isBeingTyped, setKept } from "./renaming.js";
import { loadImage, loadImages } from "./run.js";
import { FIRST_LEAST_SCORE, leastScore } from "./shown.js";
import { loadTallies } from "./tallies.js";
import { browse } from "./viewer.js";

/** @typedef {{object: Found, view: Box, cell: number}} Crop */

const MOST_CROPS = 8;
const CONTEXT = 1.3;
const hasGraph = document.querySelector('nav [href="#graph"]') !== null;

/**
 * The rows of the images in which the group reaches the least score, the best first.
 * @param {Group} group
 */
async function memberRows(group) {
  const { image, score } = await loadTable("members");
  const count = countFrom(score.subarray(...group.spans.members), leastScore());
  return [...image.subarray(...group.spans.members).subarray(0, count)];
}

/**
 * The square around an object, inside its image where it fits.
 * @param {Found} object
 */
function viewAround({ box: [x0, y0, x1, y1], image: { width, height } }) {
  const side = Math.min(CONTEXT * Math.max(x1 - x0, y1 - y0) + 4, Math.max(width, height));
  /** @type {(middle: number, room: number) => number} */
  const start = (middle, room) =>
    side > room ? (room - side) / 2 : clamp(middle - side / 2, 0, room - side);
  const [left, top] = [start((x0 + x1) / 2, width), start((y0 + y1) / 2, height)];
  return [left, top, left + side, top + side];
}

/**
 * Those that were chosen for the first least score and reach the present one, and then other images' best.
 * @param {Group} group
 * @returns {Promise<Crop[]>}
 */
async function cropsOf(group) {
  const table = await loadTable("crops");
  const chosen = await Promise.all(
    numbersBelow(group.rows.crops).map(async (n) => {
      const at = group.spans.crops[0] + n;
      const object = (await loadImage(table.image[at])).objects[table.place[at]];
      return { object, view: [table.x0[at], table.y0[at], table.x1[at], table.y1[at]], cell: table.cell[at] };
    }),
  );
  const crops = chosen.filter(({ object }) => object.score >= leastScore());
  if (crops.length === MOST_CROPS || leastScore() === FIRST_LEAST_SCORE) return crops;
  const taken = new Set(crops.map(({ object }) => object.image.row));
  const rows = (await memberRows(group)).filter((row) => !taken.has(row)).slice(0, MOST_CROPS - crops.length);
  const others = (await loadImages(rows)).flatMap(
    ({ objects }) => objects.find((o) => o.group === group) ?? [],
  );
  return [...crops, ...others.map((object) => ({ object, view: viewAround(object), cell: -1 }))];
}

/** @type {(crop: Crop, place: number, crops: Crop[]) => HTMLElement} */
function cropButton({ object, view, cell }, place, crops) {
  const { image, group } = object;
  const onclick = async () => {
    const list = [...new Set([...crops.map((crop) => crop.object.image.row), ...(await memberRows(group))])];
    browse(list, list.indexOf(image.row), { group, object });
  };
  // Tab stops once in a mosaic. The viewer's arrows reach the other crops.
  const properties = { title: image.name, tabIndex: place ? -1 : 0, onclick };
  return element("button", properties, cropInContext(object, view, cell));
}

export class Card {
  #newest = newestOnly();
  #drawnFrom = Number.NaN;
  #mosaic = element("div", { className: "mosaic" });
  // A large group may be mere background: its scores give it away.
  #median = element("span", { className: "median quiet" });
  #fate = element("span", { className: "fate quiet" });
  #count = element("a", {});
  #kept = element("input", { type: "checkbox" });
  #name;

  /** @param {Group} group */
  constructor(group) {
    this.group = group;
    this.#name = groupField(group);
    Object.assign(this.#name, { placeholder: group.defaultName, ariaLabel: `Name of ${group.defaultName}` });
    this.#name.classList.toggle("labelled", Boolean(group.label));
    this.#kept.ariaLabel = `Export ${group.defaultName}`;
    this.#kept.oninput = () => setKept(group, this.#kept.checked);
    this.#count.href = `#images?group=${group.number}`;
    const graph =
      hasGraph && group.rows.nodes > 0 && element("a", { href: `#graph?group=${group.number}` }, "Graph");
    this.element = element(
      "article",
      { className: "panel group", style: { "--group": colourOf(group) } },
      element("header", {}, this.#name, element("label", {}, this.#kept, "Export")),
      this.#mosaic,
      element("footer", {}, this.#count, graph, this.#median, this.#fate),
    );
  }

  /** @param {Map<string, Group[]>} exported The groups of each name. */
  async draw(exported) {
    const { group } = this;
    if (!isBeingTyped(this.#name)) this.#name.value = typedName(group);
    this.#kept.checked = isKept(group);
    this.element.classList.toggle("dropped", !isKept(group));
    const others = (exported.get(nameOf(group))?.length ?? 1) - 1;
    const merging = others ? `Merged with ${counted(others, "other")}` : "";
    this.#fate.textContent = isKept(group) ? merging : "Left out";
    if (this.#drawnFrom !== leastScore()) await this.#drawContent();
  }

  async #drawContent() {
    const least = leastScore();
    this.#drawnFrom = Number.NaN;
    const [crops, tallyOf] = await this.#newest(Promise.all([cropsOf(this.group), loadTallies()]));
    const { objects, images, median } = tallyOf(this.group);
    // Empty cells keep the card's height, so that the slider below does not move under the pointer.
    const gaps = numbersBelow(Math.max(this.group.rows.crops - crops.length, 0));
    this.#mosaic.replaceChildren(...crops.map(cropButton), ...gaps.map(() => element("span", {})));
    this.#count.textContent = (objects > images ? `${grouped(objects)} in ` : "") + counted(images, "image");
    this.#median.textContent = objects ? `median score ${figure(median)}` : "all below the least score";
    this.#drawnFrom = least;
  }
}
