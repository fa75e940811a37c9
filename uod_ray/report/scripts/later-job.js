// Says so if a job has started in this run since the page was written. Each job keeps its state in job.js.

import { data } from "./data.js";
import { byId, element } from "./elements.js";
import { runScript } from "./pieces.js";

/** @typedef {{id: string, state: "running" | "finished" | "failed", command: string, cause: string | null}} Job */

const banner = byId("job");

/** @type {string | null | undefined} The job that had finished when the page opened. */
let finishedBefore;

/** @param {Job} job */
function sentenceFor({ id, state, command, cause }) {
  if (finishedBefore === undefined) finishedBefore = state === "finished" ? id : null;
  if (id === data.job || id === finishedBefore) return null;
  if (state === "finished") return `A later ${command} has finished. Reload the page to see its result.`;
  const outcome =
    state === "failed" ? `failed${cause ? `: ${cause.replace(/\.$/, "")}` : ""}` : "has not finished";
  return `A later ${command} ${outcome}. This page shows the result from before it.`;
}

/** @param {Job} job */
function uodJob(job) {
  const sentence = sentenceFor(job);
  banner.replaceChildren(element("strong", {}, "Earlier result"), " ", sentence ?? "");
  banner.hidden = !sentence;
}
Object.assign(window, { uodJob });

/** Looks now, and whenever the user comes back, as from a terminal. */
export function watchLaterJobs() {
  const look = () => runScript("job.js");
  addEventListener("focus", look);
  return look();
}
