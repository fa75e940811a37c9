// What `evaluate` found, counted from the least score up.

/** @import { RunImage } from "./run.js" */
import { runWord, showCommand } from "./commands.js";
import { data } from "./data.js";
import { badge, findAll, newestOnly } from "./elements.js";
import { countFrom, grouped } from "./numbers.js";
import { loadTable } from "./pieces.js";
import { FIRST_LEAST_SCORE, leastScore } from "./shown.js";

const OUTCOMES = ["unlabelled", "hit", "miss", "empty", "left out"];
const places = new Map(findAll(HTMLElement, "[data-figure]").map((place) => [place, place.textContent]));
const newest = newestOnly();

/**
 * An image whose best box is hidden has no box, and is a miss.
 * @type {(outcome: number, bestScore: number, least: number) => string}
 */
export const outcomeAt = (outcome, bestScore, least) =>
  OUTCOMES[outcome] === "hit" && bestScore < least ? "miss" : OUTCOMES[outcome];

/** @param {RunImage} image */
export function outcomeBadge(image) {
  const outcome = outcomeAt(image.outcome, image.objects[0]?.score, leastScore());
  return ["hit", "miss", "empty"].includes(outcome) && badge(outcome);
}

/** @type {(part: number, whole: number) => string} */
const share = (part, whole) => `${((100 * part) / Math.max(whole, 1)).toFixed(1)}%`;

/** @returns {Promise<Record<string, string>>} The figures that differ from those in the page, by title. */
async function recount() {
  if (!places.size || (data.showsReported && leastScore() === FIRST_LEAST_SCORE)) return {};
  const [images, curve] = await Promise.all([loadTable("outcomes"), loadTable("curve")]);
  const least = leastScore();
  const outcomes = Array.from(images.outcome, (outcome, row) => outcomeAt(outcome, images.score[row], least));
  const [hits, misses] = ["hit", "miss"].map((kind) => outcomes.filter((each) => each === kind).length);
  const boxes = countFrom(curve.score, least);
  const found = curve.found[boxes - 1] ?? 0;
  const objects = data.trueObjects;
  return {
    CorLoc: share(hits, hits + misses),
    Hits: grouped(hits),
    Misses: grouped(misses),
    Precision: objects ? share(found, boxes) : "–",
    Recall: objects ? share(found, objects) : "–",
    F1: objects ? share(2 * found, boxes + objects) : "–",
  };
}

export async function drawFigures() {
  showCommand("evaluate-command", ["evaluate", runWord(), "--truth", "LABELS"]);
  const figures = await newest(recount());
  for (const [place, first] of places) place.textContent = figures[place.dataset.figure ?? ""] ?? first;
}
