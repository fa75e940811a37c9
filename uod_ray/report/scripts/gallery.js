// Every image with its boxes, filtered by group, score, name and outcome.

/** @import { Group, RunImage } from "./run.js" */
import { Batches } from "./batches.js";
import { groupTag, isKept, isNamed, nameOf } from "./classes.js";
import { data } from "./data.js";
import { storedDraft } from "./drafts.js";
import { byId, element, find, findAll, newestOnly } from "./elements.js";
import { outcomeAt } from "./figures.js";
import { counted, figure, grouped, numbersBelow } from "./numbers.js";
import { marksOf, picture } from "./pictures.js";
import { loadTable } from "./pieces.js";
import { groups, loadImage } from "./run.js";
import { FIRST_LEAST_SCORE, leastScore, setLeastScore, shownObjects } from "./shown.js";
import { GroupMenu } from "./tallies.js";
import { draftTile, tile } from "./tiles.js";
import { browse } from "./viewer.js";

/** @typedef {{sought: string, chosen: Group | null, named: Set<Group>, outcome: string, order: string}} Filters */

export const filters = find(HTMLFormElement, "filters");
const menu = new GroupMenu(findAll(HTMLSelectElement, "[name=group]", filters)[0]);
/** @type {Batches<number>} */
const tiles = new Batches(byId("gallery"), byId("more-images"), 48);
const newest = newestOnly();

/** @param {string} text */
const folded = (text) => text.normalize("NFC").toLowerCase();
/** @type {string[] | undefined} */
let foldedNames;

/**
 * A default name must be typed whole: its first letters would match every group, and group_1 also group_10.
 * @type {(group: Group, sought: string) => boolean}
 */
const answersTo = (group, sought) =>
  folded(group.defaultName) === sought || (isNamed(group) && folded(nameOf(group)).includes(sought));

/** @returns {Filters} */
function readFilters() {
  const form = new FormData(filters);
  const [text, outcome, order] = ["text", "outcome", "order"].map((name) => String(form.get(name) ?? ""));
  const sought = folded(text.trim());
  const named = new Set(sought ? groups.filter((group) => answersTo(group, sought)) : []);
  return { sought, chosen: menu.chosen, named, outcome, order };
}

/** @type {(rows: number[], wanted: Filters, needsBox: boolean) => Promise<number[]>} */
async function rowsByObjects(rows, { sought, chosen, named }, needsBox) {
  const { image, score } = await loadTable("members");
  if (sought) foldedNames ??= (await loadTable("names")).name.map(folded);
  /** @param {number} row */
  const hasName = (row) => !sought || foldedNames?.[row].includes(sought);
  const least = leastScore();
  const best = new Float64Array(data.imageCount).fill(-Infinity);
  for (const group of chosen ? [chosen] : groups.filter(isKept)) {
    for (let [n, end] = group.spans.members; n < end && score[n] >= least; n++) {
      if (named.has(group) || hasName(image[n])) best[image[n]] = Math.max(best[image[n]], score[n]);
    }
  }
  const passing = rows.filter((row) => best[row] > -Infinity || (!needsBox && hasName(row)));
  return passing.sort((a, b) => best[b] - best[a] || a - b);
}

/**
 * The rows of the images that pass the filters, in order. Rows go by falling score to begin with.
 * @param {Filters} wanted
 */
async function filteredRows(wanted) {
  const { sought, chosen, outcome, order } = wanted;
  let rows = numbersBelow(data.imageCount);
  if (outcome) {
    const [table, least] = [await loadTable("outcomes"), leastScore()];
    rows = rows.filter((row) => outcomeAt(table.outcome[row], table.score[row], least) === outcome);
  }
  // An image without a box is listed until the user asks for a group or a higher score. A miss may have none.
  const needsBox = Boolean(chosen) || (!outcome && leastScore() > FIRST_LEAST_SCORE);
  if (sought || needsBox) rows = await rowsByObjects(rows, wanted, needsBox);
  if (order !== "name") return order === "worst" ? rows.reverse() : rows;
  const { name } = await loadTable("names");
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  return rows.sort((a, b) => compare(name[a], name[b]));
}

/** @type {(image: RunImage, wanted: Filters, onclick: () => void) => HTMLElement} */
function galleryTile(image, { sought, chosen, named }, onclick) {
  if (storedDraft(image)) return draftTile(image, onclick);
  const hasName = folded(image.name).includes(sought);
  const shown = shownObjects(image, chosen).filter(
    ({ group }) => (!chosen || group === chosen) && (hasName || named.has(group)),
  );
  const more = shown.length > 1 && element("span", { className: "others" }, `+${grouped(shown.length - 1)}`);
  const line = shown.length ? [groupTag(shown[0].group), more, figure(shown[0].score)] : ["No box"];
  return tile(image, picture(image, marksOf(shown)), onclick, line);
}

/** @param {boolean} keepPlace */
export async function drawGallery(keepPlace) {
  const wanted = readFilters();
  const [rows] = await newest(Promise.all([filteredRows(wanted), menu.draw()]));
  /** @param {number} row */
  const open = (row) => browse(rows, rows.indexOf(row), { group: wanted.chosen });
  await tiles.show(
    rows,
    async (row) => galleryTile(await loadImage(row), wanted, () => open(row)),
    keepPlace,
  );
  byId("gallery-count").textContent = `${grouped(rows.length)} of ${counted(data.imageCount, "image")}`;
  byId("gallery-empty").hidden = rows.length > 0;
  byId("unticked-note").hidden = Boolean(wanted.chosen) || groups.every(isKept);
}

filters.oninput = () => drawGallery(false);
byId("clear-filters").onclick = () => {
  filters.reset();
  setLeastScore(FIRST_LEAST_SCORE);
};
new IntersectionObserver((changes) => changes.at(-1)?.isIntersecting && tiles.extend(), {
  rootMargin: "300px",
}).observe(byId("more-images"));
