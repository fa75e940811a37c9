// The overview: a card for each group or class, where it is named, and the way from there to an export.

const cards = batches(byId("group-cards"), byId("more-groups"), 24, describeExport);

async function mosaic(group) {
  const crops = await loadTable("crops");
  const [start, end] = group.spans.crops;
  const images = await loadImages(crops.image.subarray(start, end));
  const buttons = images.map((image, place) => {
    const object = image.objects[crops.place[start + place]];
    const onclick = async () => {
      const members = (await loadTable("members")).image.subarray(...group.spans.members);
      const list = [...new Set([...images.map(({ row }) => row), ...members])];
      browse(list, list.indexOf(image.row), { group, object });
    };
    const drawn = cropInContext(object, cornersAt(crops.view, start + place), crops.cell[start + place]);
    // Tab stops once in a mosaic. The viewer's arrows reach the other crops.
    return element("button", { title: image.name, tabIndex: place ? -1 : 0, onclick }, drawn);
  });
  return element("div", { className: "mosaic" }, ...buttons);
}

async function groupCard(group) {
  const name = element("input", {
    className: group.label ? "name labelled" : "name",
    value: group.typed,
    placeholder: group.defaultName,
    ariaLabel: `Name of ${group.defaultName}`,
    autocomplete: "off",
  });
  const kept = element("input", { type: "checkbox", checked: group.kept, ariaLabel: `Export ${group.defaultName}` });
  const oninput = () => {
    [group.typed, group.kept] = [name.value, kept.checked];
    storeNames();
    describeExport();
  };
  const among = group.objects > group.images && `${grouped(group.objects)} in `;
  return element(
    "article",
    { className: "panel group", style: { "--group": colourOf(group) }, oninput },
    element("header", {}, name, element("label", {}, kept, "Export")),
    await mosaic(group),
    element(
      "footer",
      {},
      element("a", { href: `#images?group=${group.number}` }, among, counted(group.images, "image")),
      views.has("graph") && group.spans.nodes[1] > group.spans.nodes[0] && graphLink(group),
      // A large group may be mere background: its scores give it away.
      element("span", { className: "median quiet" }, `median score ${figure(group.median)}`),
      element("span", { className: "fate quiet" }),
    ),
  );
}

const graphLink = (group) => element("a", { href: `#graph?group=${group.number}` }, "Graph");

/** How many boxes an export would have, or null where only loading every piece could tell. */
function exportedBoxes() {
  if (showing.least === FIRST_LEAST_SCORE) return groups.reduce((sum, group) => sum + group.kept * group.objects, 0);
  if (data.pieces.length) return null;
  return front.score.filter((score, n) => score >= showing.least && groupByNumber.get(front.group[n]).kept).length;
}

function describeExport() {
  if (!groups.length) return;
  const exported = classes();
  [...byId("group-cards").children].forEach((card, place) => {
    const group = groups[place];
    const others = group.kept ? exported.get(nameOf(group)).length - 1 : 0;
    const merging = others ? `Merged with ${counted(others, "other")}` : "";
    card.classList.toggle("dropped", !group.kept);
    card.querySelector(".fate").textContent = group.kept ? merging : "Left out";
  });
  const boxes = exportedBoxes();
  byId("export-summary").textContent =
    counted(exported.size, "class", "classes") + (boxes === null ? "" : `, ${counted(boxes, "box", "boxes")}`);
  byId("save-names").disabled = !exported.size;
  byId("min-score").textContent = showing.least === -Infinity ? "" : ` --min-score ${showing.least}`;
  const isChanged = groups.some((group) => !group.kept || nameOf(group) !== group.defaultName);
  for (const flag of document.querySelectorAll(".names-flag")) flag.textContent = isChanged ? " --names names.csv" : "";
}

async function showGroups() {
  if (!byId("group-cards").childElementCount) await cards.show(groups, groupCard);
}

showingListeners.push(describeExport);
if (groups.length) {
  byId("to-export").onclick = () => {
    document.querySelector(".export").scrollIntoView();
    byId("save-names").focus();
  };
  byId("save-names").onclick = saveNames;
}
