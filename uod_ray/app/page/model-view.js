// The view that says how good the model is, and starts the long jobs.

/** @import { View } from "./main.js" */
import { buttonById, byId, element, quiet } from "../../report/scripts/elements.js";
import { counted, grouped, percent } from "../../report/scripts/numbers.js";
import { fill } from "./kinds.js";
import { allSaved } from "./outbox.js";
import { ask, news, refreshState, server } from "./server.js";
import { describeLearner } from "./status.js";
import { follow } from "./trail.js";

/**
 * @typedef {{value: number, low: number, high: number} | null} Estimate
 * @typedef {{name: string | null, found: number, objects: number, precision: Estimate, recall: Estimate}} Figures
 * @typedef {{images: number[], done: number, population: number, figures: Figures[]}} Check
 */

const CHECKED = 30;

/** @type {Check | null} */
let check = null;

/** @param {number} share */
const points = (share) => String(Math.round(100 * share));

/** @param {Estimate} estimate */
function estimateCells(estimate) {
  if (!estimate) return [element("td", { colSpan: 2 }, quiet("nothing to count"))];
  const { value, low, high } = estimate;
  const range = element("i", { style: { left: percent(low), width: percent(high - low) } });
  const bar = element(
    "span",
    { className: "interval" },
    range,
    element("b", { style: { left: percent(value) } }),
  );
  return [
    element("td", {}, `${points(value)}% `, quiet(`(${points(low)} to ${points(high)})`)),
    element("td", {}, bar),
  ];
}

/** @param {Figures} figures */
function figuresRow({ name, objects, precision, recall }) {
  const heading = element("th", {}, element("bdi", {}, name ?? "All classes"));
  return element(
    "tr",
    {},
    heading,
    element("td", {}, grouped(objects)),
    ...estimateCells(precision),
    ...estimateCells(recall),
  );
}

function describeCheck() {
  const { checkable, seen, done } = server.state;
  if (check) {
    const drawn = `drawn at random from the ${grouped(check.population)} that you had not touched`;
    const meaning =
      "The figures are for the model's boxes in those, as the check began, with 95% intervals. The model does not learn from the check.";
    return `You have corrected ${grouped(check.done)} of ${counted(check.images.length, "image")}, ${drawn}. ${check.done ? meaning : ""}`;
  }
  if (checkable)
    return "Correct the model's boxes in random images that you have not touched. That gives its precision and recall on all such images.";
  if (seen > done)
    return "You have made a decision in every image that the model has seen, so none is left for a fair check.";
  return "Label a few images first. A check needs a model, and images that you have not touched.";
}

function draw() {
  const { checkable, job, classes, learner } = server.state;
  const isOpen = Boolean(check && check.done < check.images.length);
  const isBusy = job?.state === "running" || job?.state === "stopping";
  byId("model-state").textContent = learner.cause
    ? `No suggestions for now: ${learner.cause}`
    : `${describeLearner()[0]}. It is refitted after your edits, and never changes a decision of yours.`;
  byId("check-text").textContent = describeCheck();
  byId("check-table").hidden = !check?.done;
  fill(byId("check-rows"), check, () => check?.figures.map(figuresRow) ?? []);
  byId("check-continue").hidden = !isOpen;
  byId("check-end").hidden = !check;
  const size = counted(Math.min(checkable, CHECKED), check ? "other image" : "image");
  Object.assign(buttonById("check-begin"), { hidden: isOpen || !checkable, textContent: `Check ${size}` });
  buttonById("start-learn").disabled = isBusy || !classes.some(({ right }) => right);
  buttonById("start-discover").disabled = isBusy;
}

async function refresh() {
  await allSaved();
  check = await ask("check");
  draw();
}

const goOn = () => check && follow(check.images, "Check", "model", check.images[check.done]);

/** @param {string} command */
async function startJob(command) {
  await allSaved();
  await ask("start_job", { command });
  await refreshState();
}

/** @type {View} */
export const modelView = { show: refresh, refresh, draw };

news.addEventListener("state", () => byId("view-model").hidden || server.outage || draw());
byId("check-continue").onclick = goOn;
byId("check-begin").onclick = async () => {
  await allSaved();
  check = await ask("begin_check", { count: CHECKED });
  goOn();
};
byId("check-end").onclick = () => ask("end_check").then(refresh);
byId("start-learn").onclick = () => startJob("learn");
byId("start-discover").onclick = () => startJob("discover");
