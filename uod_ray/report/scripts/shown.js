// Which boxes are shown, and whether with their masks. Every view has these controls, and they all agree.

const FIRST_LEAST_SCORE = data.leastScore ?? -Infinity;
const showing = { least: FIRST_LEAST_SCORE, masks: true };
const showingListeners = [];

const isShown = (object) => object.group.kept && object.score >= showing.least;

/** The score at a position of the slider: rounded down, so that the box at this percentile stays in. */
function scoreAtStop(stop) {
  const score = data.scoreStops[stop];
  const unit = 10 ** (Math.floor(Math.log10(Math.abs(score) || 1)) - 2);
  return stop ? Number(figure(Math.floor(score / unit + 1e-9) * unit)) : -Infinity;
}

/** Leaves alone the control that the user is `touching`. */
function syncShowing(touching) {
  const { least, masks } = showing;
  const set = (selector, property, value) => {
    for (const control of document.querySelectorAll(selector)) if (control !== touching) control[property] = value;
  };
  const stop = data.scoreStops.findIndex((score) => score >= least);
  set(".score-filter [type=number]", "value", least === -Infinity ? "" : least);
  set(".score-filter [type=range]", "value", stop < 0 ? 100 : stop);
  set(".mask-switch input", "checked", masks);
}

function changeShowing(change, touching) {
  Object.assign(showing, change);
  syncShowing(touching);
  for (const listener of showingListeners) listener();
}

for (const control of document.querySelectorAll(".score-filter input, .mask-switch input")) {
  control.oninput = (event) => {
    event.stopPropagation();
    const { type, checked, value, valueAsNumber } = control;
    if (type === "checkbox") changeShowing({ masks: checked }, control);
    else if (type === "range") changeShowing({ least: scoreAtStop(valueAsNumber) }, control);
    else changeShowing({ least: value === "" ? -Infinity : valueAsNumber }, control);
  };
}
syncShowing();
