// The way to `learn`: which images to correct, those that are done, and the file and command that follow.

const workedTiles = batches(byId("worked"), byId("more-worked"), 24);
const newestLabelling = newestOnly();
const ENOUGH_EXAMPLES = 5;

function draftTile(image, list) {
  const { boxes, done } = draftOf(image);
  const whole = wholeOf(image);
  const drawn = boxes.map(({ name, box }) =>
    element("span", { className: "box", style: { ...placed(box, whole), "--group": classColour(name) } }),
  );
  const className = boxes.length < CROWDED_FROM ? "picture" : "picture crowded";
  const count = boxes.length ? counted(boxes.length, "box", "boxes") : done ? "Nothing here" : "No box";
  return tile(image, framed(className, image, whole, drawn), () => edit(list, list.indexOf(image.row)), count);
}

function renameClass(from, to, images) {
  for (const image of images) {
    const draft = draftOf(image);
    if (!draft.boxes.some(({ name }) => name === from)) continue;
    storeDraft(image, { ...draft, boxes: draft.boxes.map((each) => (each.name === from ? { ...each, name: to } : each)) });
  }
  if (editing.className === from) editing.className = to;
  // Images yet to be opened start from the groups, so those follow.
  for (const group of groups) if (nameOf(group) === from) group.typed = to;
  storeNames();
  byId("group-cards").replaceChildren();
}

function classChip([name, boxes], worked) {
  const field = element("input", { className: "name", value: name, ariaLabel: `Rename ${name}`, autocomplete: "off" });
  field.onchange = () => {
    renameClass(name, tidied(field.value) || name, worked);
    // A click that took the focus away must first reach its target.
    describeExamples(worked);
    setTimeout(drawLabelling, 200);
  };
  const count = boxes.length > 1 ? counted(boxes.length, "box", "boxes") : "only 1 box";
  const style = { "--group": classColour(name) };
  return element("li", { style }, field, element("span", { className: boxes.length > 1 ? "quiet" : "scarce" }, count));
}

/** Readies the Save button and the command for the images that are done, and returns their boxes. */
function describeExamples(worked) {
  const done = worked.filter((image) => draftOf(image).done);
  const boxes = done.flatMap((image) => draftOf(image).boxes);
  const file = examplesFile(done);
  const lacking = boxes.length ? "" : done.length ? ". One at least needs a box." : " so far.";
  byId("examples-summary").textContent =
    `${counted(done.length, "image")} done` + (lacking || `, with ${counted(boxes.length, "box", "boxes")}`);
  byId("examples-file").textContent = boxes.length ? file.name : "examples.json";
  byId("save-examples").disabled = !boxes.length;
  byId("save-examples").onclick = () => download(file.name, [file.text], "application/json");
  const isEnough = done.length - exampleRows.size >= ENOUGH_EXAMPLES;
  byId("save-examples").classList.toggle("primary", isEnough);
  byId("start-labelling").classList.toggle("primary", !isEnough);
  return boxes;
}

async function drawLabelling() {
  const [suggested, worked] = await newestLabelling(Promise.all([loadImages(data.suggested), workedImages()]));
  const pending = suggested.filter((image) => !draftOf(image).done);
  const [pendingRows, rows] = [pending, worked].map((images) => images.map(({ row }) => row));
  byId("suggested").replaceChildren(...pending.map((image) => draftTile(image, pendingRows)));
  byId("suggested-section").hidden = !pending.length;
  byId("start-labelling").disabled = !pending.length;
  byId("start-labelling").textContent = worked.length ? "Correct the next" : "Start with the first";
  byId("start-labelling").onclick = () => edit(pendingRows, 0);

  const byClass = Map.groupBy(describeExamples(worked), ({ name }) => name);
  byId("example-classes").replaceChildren(...[...byClass].map((entry) => classChip(entry, worked)));
  const others = worked.filter((image) => !pending.includes(image));
  byId("worked-section").hidden = !others.length;
  await workedTiles.show(others, (image) => draftTile(image, rows.filter((row) => !pendingRows.includes(row))));
}

const redrawLabelling = () => byId("label-view").hidden || drawLabelling();
editor.addEventListener("close", async () => {
  await redrawLabelling();
  // The tile that had the focus has been replaced.
  if (document.activeElement === document.body) byId("label-view").querySelector("h1").focus({ preventScroll: true });
});
addEventListener("storage", redrawLabelling);
