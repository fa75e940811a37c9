// The offline report: the views, on a state that the browser keeps.

import { browserKeeper } from "./browser-keeper.js";
import { data } from "./data.js";
import { watchLaterJobs } from "./later-job.js";
import { startNavigation } from "./navigation.js";
import { loadPlaces } from "./places.js";
import { adoptReleasedWork } from "./released.js";
import { state } from "./state.js";

async function start() {
  await Promise.all([state.open(browserKeeper(data.id)), loadPlaces(), watchLaterJobs()]);
  adoptReleasedWork();
  startNavigation();
}

start();
