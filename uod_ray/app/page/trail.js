// Which image comes next: the following one of a list that the user has chosen, or else the server's advice.

import { allSaved } from "./outbox.js";
import { ask } from "./server.js";

/** @typedef {{image: number, reason: string}} Advice */

export const trail = {
  /** @type {number[]} The images that were opened, in turn. */
  visited: [],
  /** @type {{images: number[], title: string, end: string} | null} `end` is the view that follows it. */
  list: null,
  /** @type {Map<number, string>} Why each was suggested. */
  reasons: new Map(),
};

/** @type {(images: number[], title: string, end: string, first?: number) => void} */
export function follow(images, title, end, first = images[0]) {
  trail.list = { images, title, end };
  location.hash = `label/${first}`;
}

/** @param {number} image */
export function visit(image) {
  if (!trail.list?.images.includes(image)) trail.list = null;
  if (!trail.visited.includes(image)) trail.visited.push(image);
}

/**
 * The next two images. Those that were skipped come again when no other is left.
 * @type {(image?: number) => Promise<number[]>}
 */
export async function comingAfter(image) {
  if (trail.list && image !== undefined) {
    const place = trail.list.images.indexOf(image) + 1;
    return trail.list.images.slice(place, place + 2);
  }
  /** @type {Advice[]} */
  let advice = await ask("advice", { count: 2, passed: trail.visited.slice(-5000) });
  if (!advice.length) {
    await allSaved();
    advice = await ask("advice", { count: 2, passed: image === undefined ? [] : [image] });
  }
  for (const each of advice) trail.reasons.set(each.image, each.reason);
  return advice.map((each) => each.image);
}

/** @param {number} image */
export function before(image) {
  const images = trail.list?.images ?? trail.visited;
  return images[images.indexOf(image) - 1];
}

/** @param {number} image */
export function describePlace(image) {
  const { list } = trail;
  return list
    ? `${list.title}: ${list.images.indexOf(image) + 1} of ${list.images.length}`
    : (trail.reasons.get(image) ?? "");
}
