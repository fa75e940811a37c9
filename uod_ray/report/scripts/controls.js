// The least score's fields and the masks' switches. Several views have them, and all show the one state.

import { data } from "./data.js";
import { findAll } from "./elements.js";
import { figure } from "./numbers.js";
import { leastScore, setLeastScore, setMasks, showsMasks } from "./shown.js";
import { state } from "./state.js";

const fields = findAll(HTMLInputElement, ".score-filter [type=number]");
const sliders = findAll(HTMLInputElement, ".score-filter [type=range]");
const switches = findAll(HTMLInputElement, ".mask-switch input");

/** @type {HTMLInputElement | null} The control whose own input is being applied. */
let touched = null;

/**
 * The score at a position of the slider: rounded down, so that the box at this percentile stays in.
 * @param {number} stop
 */
function scoreAtStop(stop) {
  const score = data.scoreStops[stop];
  const unit = 10 ** (Math.floor(Math.log10(Math.abs(score) || 1)) - 2);
  return stop ? Number(figure(Math.floor(score / unit + 1e-9) * unit)) : -Infinity;
}

export function drawControls() {
  const least = leastScore();
  const stop = data.scoreStops.findIndex((score) => score >= least);
  for (const field of fields) if (field !== touched) field.value = least === -Infinity ? "" : String(least);
  for (const slider of sliders) if (slider !== touched) slider.value = String(stop < 0 ? 100 : stop);
  for (const each of switches) each.checked = showsMasks();
}

for (const control of [...fields, ...sliders, ...switches]) {
  control.oninput = (event) => {
    event.stopPropagation(); // It is no part of the form that it stands in.
    touched = control;
    if (control.type === "checkbox") setMasks(control.checked);
    else if (control.type === "range") setLeastScore(scoreAtStop(control.valueAsNumber));
    else setLeastScore(control.value === "" ? -Infinity : control.valueAsNumber);
    touched = null;
  };
}
state.subscribe(drawControls);
