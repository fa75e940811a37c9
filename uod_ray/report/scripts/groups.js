// The overview: the groups' cards, and the way from there to an export.

import { Batches } from "./batches.js";
import { Card } from "./card.js";
import { exportedClasses, isKept, nameOf } from "./classes.js";
import { backboneFlags, runWord, showCommand } from "./commands.js";
import { data } from "./data.js";
import { buttonById, byId, element, newestOnly } from "./elements.js";
import { counted, grouped } from "./numbers.js";
import { groups } from "./run.js";
import { download, namesFile } from "./saving.js";
import { leastScore } from "./shown.js";
import { loadTallies } from "./tallies.js";

/** @type {Card[]} */
const cards = [];
/** @type {Batches<typeof groups[number]>} */
const list = new Batches(byId("group-cards"), byId("more-groups"), 24);
const newest = newestOnly();

/** @param {typeof groups[number]} group */
async function addCard(group) {
  const card = new Card(group);
  cards.push(card);
  await card.draw(exportedClasses());
  return card.element;
}

function scoreFlags() {
  // Without the flag an export has the reported boxes only.
  const least = leastScore() === -Infinity && data.hasWeak ? data.scoreStops[0] : leastScore();
  return least === -Infinity ? [] : ["--min-score", String(least)];
}

function drawCommands() {
  const names = ["--names", namesFile().name];
  const isChanged = groups.some((group) => !isKept(group) || nameOf(group) !== group.defaultName);
  const changedNames = isChanged ? names : [];
  const choice = [...(groups.some((group) => group.label) ? changedNames : names), ...scoreFlags()];
  showCommand("command", ["export", runWord(), "--format", "yolo", ...choice, "--out", "dataset"]);
  const model = ["--model", runWord(), ...changedNames];
  showCommand("detect-command", ["detect", "NEW_IMAGES", ...model, "--out", "new-run", ...backboneFlags()]);
}

async function drawCounts() {
  const tallyOf = await newest(loadTallies());
  /** @param {typeof groups} some */
  const objectsIn = (some) => some.reduce((sum, group) => sum + tallyOf(group).objects, 0);
  const all = objectsIn(groups);
  byId("object-count").replaceChildren(element("b", {}, grouped(all)), all === 1 ? " object" : " objects");
  if (!groups.length) return;
  const classes = exportedClasses().size;
  const boxes = counted(objectsIn(groups.filter(isKept)), "box", "boxes");
  byId("export-summary").textContent = `${counted(classes, "class", "classes")}, ${boxes}`;
  buttonById("save-names").disabled = !classes;
}

export async function drawGroups() {
  drawCommands();
  const exported = exportedClasses();
  const drawn = cards.length ? cards.map((card) => card.draw(exported)) : [list.show(groups, addCard)];
  await Promise.all([...drawn, drawCounts()]);
}

if (groups.length) {
  byId("to-export").onclick = () => {
    byId("export-title").scrollIntoView();
    byId("save-names").focus();
  };
  byId("save-names").onclick = () => download(namesFile());
}
