// How much each group holds from the least score up.

/** @import { Tally } from "./data.js" */
/** @import { Group } from "./run.js" */
import { nameOf } from "./classes.js";
import { newestOnly } from "./elements.js";
import { countFrom, grouped } from "./numbers.js";
import { loadTable } from "./pieces.js";
import { groups } from "./run.js";
import { FIRST_LEAST_SCORE, leastScore } from "./shown.js";

/** @returns {Promise<(group: Group) => Tally>} */
export async function loadTallies() {
  if (leastScore() === FIRST_LEAST_SCORE) return (group) => group.tally;
  const [members, all] = await Promise.all([loadTable("members"), loadTable("scores")]);
  return (group) => {
    const scores = all.score.subarray(...group.spans.scores);
    const objects = countFrom(scores, leastScore());
    const images = countFrom(members.score.subarray(...group.spans.members), leastScore());
    return { objects, images, median: (scores[(objects - 1) >> 1] + scores[objects >> 1]) / 2 };
  };
}

/** A menu of the groups, under their present names and with their numbers of images. */
export class GroupMenu {
  #newest = newestOnly();

  /** @param {HTMLSelectElement} select */
  constructor(select) {
    this.select = select;
    select.append(new Option("All", ""), ...groups.map((group) => new Option("", String(group.number))));
  }

  /** @returns {Group | null} */
  get chosen() {
    return groups[this.select.selectedIndex - 1] ?? null;
  }

  async draw() {
    const tallyOf = await this.#newest(loadTallies());
    groups.forEach((group, place) => {
      this.select.options[place + 1].text = `${nameOf(group)} (${grouped(tallyOf(group).images)})`;
    });
  }
}
