// The boxes that the user has corrected: kept by the browser, and saved as COCO JSON for `learn`.
// A draft is {width, height, done, boxes: [{name, box}]}, in the pixels of the upright, full-size image.

const draftPrefix = `uod-ray:boxes:${data.collection}:`;
const drafts = new Map(); // by the image's name, which outlasts its row

function readDraft(key) {
  if (!key?.startsWith(draftPrefix)) return;
  const draft = JSON.parse(localStorage.getItem(key));
  if (draft) drafts.set(key.slice(draftPrefix.length), draft);
  else drafts.delete(key.slice(draftPrefix.length));
}

try {
  Object.keys(localStorage).sort().forEach(readDraft);
} catch {
  // The user is told at the first change.
}
// Each image has a key of its own, so two tabs never overwrite each other's work on other images.
addEventListener("storage", (event) => readDraft(event.key));

/** Null returns the image to what the run found. */
function storeDraft(image, draft) {
  if (draft) drafts.set(image.name, draft);
  else drafts.delete(image.name);
  try {
    if (draft) localStorage.setItem(draftPrefix + image.name, JSON.stringify(draft));
    else localStorage.removeItem(draftPrefix + image.name);
  } catch {
    alarm("This browser does not keep your boxes. Save the examples before you close or reload the page.");
  }
}

function storedDraft({ name, width, height }) {
  const draft = drafts.get(name);
  return draft?.width === width && draft.height === height ? draft : null;
}

/** What the user has made of an image so far, or else the run's own boxes. An example keeps all of its. */
function draftOf(image) {
  const stored = storedDraft(image);
  if (stored) return stored;
  const done = exampleRows.has(image.row);
  const objects = done ? image.objects : image.objects.filter(isShown);
  const boxes = objects.map(({ box, group }) => ({ name: nameOf(group), box }));
  return { width: image.width, height: image.height, done, boxes };
}

function progressBadge(image) {
  const draft = storedDraft(image);
  if (draft) return draft.done ? badge("done") : badge("started");
  return exampleRows.has(image.row) && badge("done", "example");
}

/** The rows of the images that have a draft or were examples. */
async function workedRows() {
  const rows = new Set(exampleRows);
  if (drafts.size) (await loadTable("names")).name.forEach((name, row) => drafts.has(name) && rows.add(row));
  return [...rows];
}

async function workedImages() {
  const images = await loadImages(await workedRows());
  return images
    .filter((image) => storedDraft(image) || exampleRows.has(image.row))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

const otherClassNumbers = new Map();

/** A class has the colour of its group, or else one that no group has. */
function classColour(name) {
  const group = groups.find((each) => each.number !== UNGROUPED && nameOf(each) === name);
  if (!group && !otherClassNumbers.has(name)) otherClassNumbers.set(name, groups.length + otherClassNumbers.size);
  return colourOf(group ?? { number: otherClassNumbers.get(name) });
}

function cocoOf(images) {
  const found = images.flatMap((image, place) => draftOf(image).boxes.map((box) => ({ ...box, place })));
  // Classes keep their numbers from one round to the next.
  const used = new Set(found.map(({ name }) => name));
  const names = [...new Set([...data.classes.filter((name) => used.has(name)), ...[...used].sort()])];
  return JSON.stringify({
    info: { description: "Examples for uod-ray learn" },
    licenses: [],
    categories: names.map((name, place) => ({ id: place + 1, name })),
    images: images.map(({ name, width, height }, place) => ({ id: place + 1, file_name: name, width, height })),
    annotations: found.map(({ name, box: [x0, y0, x1, y1], place }, number) => ({
      id: number + 1,
      image_id: place + 1,
      category_id: names.indexOf(name) + 1,
      bbox: [x0, y0, x1 - x0, y1 - y0],
      area: (x1 - x0) * (y1 - y0),
      iscrowd: 0,
    })),
  });
}

/**
 * The file is named after its content. Under a fixed name a browser would save the second round as
 * "examples (1).json", and the command would quietly read the first.
 */
function examplesFile(images) {
  const text = cocoOf(images);
  let hash = 0x811c9dc5; // FNV-1a
  for (let place = 0; place < text.length; place++) hash = Math.imul(hash ^ text.charCodeAt(place), 0x01000193);
  return { name: `examples-${images.length}-${(hash >>> 12).toString(16).padStart(5, "0")}.json`, text };
}
