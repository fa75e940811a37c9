// Small sums, and the ways that the page writes numbers.

/** @type {(number: number, low: number, high: number) => number} */
export const clamp = (number, low, high) => Math.min(Math.max(number, low), high);

/** @param {number} count */
export const numbersBelow = (count) => Array.from({ length: count }, (_, number) => number);

/** @param {number} share */
export const percent = (share) => `${100 * share}%`;

/** @param {number} count */
export const grouped = (count) => String(count).replace(/\B(?=(\d{3})+$)/g, ",");

/** @type {(count: number, noun: string, plural?: string) => string} */
export const counted = (count, noun, plural = `${noun}s`) =>
  `${grouped(count)} ${count === 1 ? noun : plural}`;

/**
 * Three significant digits: scores have no fixed scale.
 * @param {number} score
 */
export function figure(score) {
  const rounded = Number(score.toPrecision(3));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
}

/**
 * How many of the falling `scores` are at least `least`.
 * @param {Float64Array} scores
 * @param {number} least
 */
export function countFrom(scores, least) {
  let [low, high] = [0, scores.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (scores[middle] >= least) low = middle + 1;
    else high = middle;
  }
  return low;
}
