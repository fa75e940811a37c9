// Every image with its boxes, filtered by group, score, name and outcome.

const filters = byId("filters");
const tiles = batches(byId("gallery"), byId("more-images"), 48);
const newestFiltered = newestOnly();

const folded = (text) => text.normalize("NFC").toLowerCase();
let foldedNames;

function readFilters() {
  const { text, group, outcome, order } = filters.elements;
  const [sought, chosen] = [folded(text.value.trim()), chosenGroup(group)];
  const isNamed = (each) => (each.typed || each.label) && folded(nameOf(each)).includes(sought);
  return {
    sought,
    chosen,
    named: new Set(sought ? groups.filter(isNamed) : []),
    outcome: outcome?.value,
    order: order.value,
    // An image without a box is listed too, until the user asks for a group or a higher score.
    needsBox: Boolean(chosen) || showing.least > FIRST_LEAST_SCORE,
  };
}

/** The rows of the images that pass the filters, in order. Rows go by falling score to begin with. */
async function filteredRows({ sought, chosen, named, outcome, order, needsBox }) {
  let rows = numbersBelow(data.imageCount);
  const names = (sought || outcome || order === "name") && (await loadTable("names"));
  if (outcome) rows = rows.filter((row) => OUTCOMES[names.outcome[row]] === outcome);
  if (sought || needsBox) {
    const { image, score } = await loadTable("members");
    if (sought) foldedNames ??= names.name.map(folded);
    const hasName = (row) => !sought || foldedNames[row].includes(sought);
    const best = new Float64Array(data.imageCount).fill(-Infinity);
    for (const group of chosen ? [chosen] : groups.filter((each) => each.kept)) {
      for (let [n, end] = group.spans.members; n < end; n++) {
        const passes = score[n] >= showing.least && (named.has(group) || hasName(image[n]));
        if (passes) best[image[n]] = Math.max(best[image[n]], score[n]);
      }
    }
    rows = rows.filter((row) => best[row] > -Infinity || (!needsBox && hasName(row)));
    rows.sort((a, b) => best[b] - best[a] || a - b);
  }
  if (order !== "name") return order === "worst" ? rows.reverse() : rows;
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  return rows.sort((a, b) => compare(names.name[a], names.name[b]));
}

function galleryTile(image, { sought, chosen, named }, onclick) {
  const hasName = folded(image.name).includes(sought);
  const shown = image.objects.filter(
    (object) =>
      (chosen ? object.group === chosen && object.score >= showing.least : isShown(object)) &&
      (hasName || named.has(object.group)),
  );
  const more = shown.length > 1 && element("span", { className: "others" }, `+${shown.length - 1}`);
  const line = shown.length ? [groupTag(shown[0].group), more, figure(shown[0].score)] : ["No box"];
  return tile(image, picture(image, shown), onclick, ...line);
}

async function drawGallery() {
  const wanted = readFilters();
  const rows = await newestFiltered(filteredRows(wanted));
  const open = (row) => browse(rows, rows.indexOf(row), { group: wanted.chosen });
  await tiles.show(rows, async (row) => galleryTile(await loadImage(row), wanted, () => open(row)));
  byId("gallery-count").textContent = `${grouped(rows.length)} of ${counted(data.imageCount, "image")}`;
  byId("gallery-empty").hidden = rows.length > 0;
  byId("unticked-note").hidden = Boolean(wanted.chosen) || groups.every((group) => group.kept);
}

filters.oninput = drawGallery;
showingListeners.push(() => byId("images-view").hidden || drawGallery());
byId("clear-filters").onclick = () => {
  filters.reset();
  changeShowing({ least: FIRST_LEAST_SCORE });
};
const extendInSight = (changes) => changes.at(-1).isIntersecting && tiles.extend();
new IntersectionObserver(extendInSight, { rootMargin: "300px" }).observe(byId("more-images"));
