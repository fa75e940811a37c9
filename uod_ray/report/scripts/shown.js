// Which boxes are shown, and whether with their masks.

/** @import { Found, RunImage } from "./run.js" */
import { isKept } from "./classes.js";
import { data } from "./data.js";
import { groups } from "./run.js";
import { state } from "./state.js";

export const FIRST_LEAST_SCORE = data.leastScore ?? -Infinity;

// Other groups come with another detector, whose scores mean something else.
export const LEAST_KEY = `least:${data.groupsKey}`;
const MASKS_KEY = "masks";
const ANY = "any"; // JSON has no infinity.

export function leastScore() {
  const least = state.get(LEAST_KEY) ?? FIRST_LEAST_SCORE;
  return least === ANY ? -Infinity : Number(least);
}

/** @param {number} least */
export function setLeastScore(least) {
  const stored = least === -Infinity ? ANY : least;
  state.change(new Map([[LEAST_KEY, least === FIRST_LEAST_SCORE ? null : stored]]));
}

export const showsMasks = () => state.get(MASKS_KEY) !== false;

/** @param {boolean} isOn */
export const setMasks = (isOn) => state.change(new Map([[MASKS_KEY, isOn]]));

/**
 * The objects from the least score up, of the groups that are ticked and of the group `also`.
 * @param {RunImage} image
 * @param {Found["group"] | null} also
 */
export function shownObjects(image, also = null) {
  const least = leastScore();
  const hidden = new Set(groups.filter((group) => !isKept(group) && group !== also));
  return image.objects.filter(({ score, group }) => score >= least && !hidden.has(group));
}
