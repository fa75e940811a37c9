// The bar and the banners: what is saved, what the model is doing, and what has gone wrong.

import { buttonById, byId, find } from "../../report/scripts/elements.js";
import { counted, grouped } from "../../report/scripts/numbers.js";
import { fill, namedKinds } from "./kinds.js";
import { outbox } from "./outbox.js";
import { ask, refreshState, server } from "./server.js";

/** The end of a job that the user has seen. */
let dismissed = "";

/** @returns {[string, string]} A few words, and their mood. */
export function describeLearner() {
  const { learner, classes, seen } = server.state;
  const { doing, done, total } = learner;
  const progress = `${grouped(done)} of ${grouped(total)}`;
  const hasModel = seen > 0 && classes.some(({ right, sure }) => right + sure);
  if (doing === "idle") return hasModel ? ["The model is up to date", "well"] : ["No model yet", "still"];
  if (doing === "failed") return ["The model has failed", "bad"];
  if (doing === "paused") return ["The model waits for the job", "still"];
  const texts = {
    loading: "Loading the models",
    reading: `Reading images: ${progress}`,
    searching: `Finding objects: ${progress}`,
  };
  return [/** @type {Record<string, string>} */ (texts)[doing] ?? "Learning from your edits", "busy"];
}

/** @type {(id: string, text: string, mood: string) => void} */
function showPill(id, text, mood) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).dataset.mood = mood;
}

/** @type {(id: string, text: string | null) => void} */
function showStrip(id, text) {
  byId(id).hidden = !text;
  if (text && byId(id).textContent !== text) byId(id).textContent = text;
}

function drawJob() {
  const { job } = server.state;
  const isRunning = job?.state === "running" || job?.state === "stopping";
  if (isRunning) dismissed = "";
  byId("job").hidden = !job || dismissed === JSON.stringify(job);
  if (!job) return;
  const { command, state, stage, progress, cause } = job;
  const step = progress
    ? `${progress.step}, ${grouped(progress.done)} of ${grouped(progress.total)}`
    : (stage ?? "starting");
  /** @type {Record<string, string>} */
  const texts = {
    running: `is running: ${step}`,
    stopping: "is stopping.",
    cancelled: "was cancelled. If you start it again, it resumes.",
    finished:
      command === "learn"
        ? "has finished. Its boxes are in Review."
        : "has finished. Name its groups in Classes.",
    failed: `has failed: ${cause}. Your work is as it was.`,
  };
  showStrip("job-text", `The job ${command} ${texts[state]}`);
  byId("job").classList.toggle("calm", state !== "failed");
  const bar = Object.assign(find(HTMLProgressElement, "job-progress"), { hidden: !isRunning });
  if (progress?.total) bar.value = progress.done / progress.total;
  else bar.removeAttribute("value");
  Object.assign(buttonById("job-action"), {
    textContent: isRunning ? "Cancel" : "Dismiss",
    disabled: state === "stopping",
  });
  byId("job-action").onclick = async () => {
    if (isRunning) await ask("cancel_job");
    else dismissed = JSON.stringify(job);
    await refreshState();
  };
}

export function drawStatus() {
  const [{ state }, { length }, obstacle] = [server, outbox.waiting, server.outage ?? outbox.obstacle];
  if (!length) showPill("saved", "Saved", "well");
  else
    showPill(
      "saved",
      obstacle ? `${counted(length, "edit")} not saved` : "Saving",
      obstacle ? "bad" : "busy",
    );
  showStrip("outage", obstacle && `${obstacle}${length ? " Your edits wait here until then." : ""}`);
  if (!state.classes) return;
  showStrip("trouble", obstacle ? null : state.trouble);
  const [text, mood] = server.outage ? ["No server", "bad"] : describeLearner();
  showPill("learner", text, mood);
  for (const [way, keys] of /** @type {const} */ ([
    ["undo", "Ctrl+Z"],
    ["redo", "Ctrl+Shift+Z"],
  ])) {
    Object.assign(buttonById(way), {
      disabled: state[way] === null && !length,
      title: `${state[way] ?? ""} (${keys})`.trim(),
    });
  }
  const kinds = namedKinds();
  const open = kinds.reduce((sum, { sure }) => sum + sure, 0);
  byId("open-count").textContent = open ? grouped(open) : "";
  fill(
    byId("class-names"),
    kinds.map(({ name }) => name),
    () => kinds.map(({ name }) => new Option(name, name)),
  );
  drawJob();
}
