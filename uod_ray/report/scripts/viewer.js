// One image with its boxes, beside a neighbour if it has any.

const viewer = byId("viewer");
const newestViewed = newestOnly();
const browsing = { list: [], place: 0, image: null, group: null, object: null };

/** Opens the viewer on the image of row `list[place]`. A `group` is shown even if unticked; an `object` is lit. */
async function browse(list, place, { group = null, object = null } = {}) {
  Object.assign(browsing, { list, place: (place + list.length) % list.length, group, object });
  byId("viewer-place").textContent = `${grouped(browsing.place + 1)} of ${grouped(list.length)}`;
  await showImage(list[browsing.place]);
}

const step = (by) => browse(browsing.list, browsing.place + by, { group: browsing.group });

async function showImage(row) {
  const image = (browsing.image = await newestViewed(loadImage(row)));
  const wasOpen = viewer.open;
  if (!wasOpen) viewer.showModal();
  // The neighbours' buttons are about to go, and the keys must still reach the viewer.
  if (!wasOpen || !viewer.querySelector("header").contains(document.activeElement)) byId("viewer-close").focus();
  byId("viewer-name").textContent = image.name;
  viewer.classList.toggle("alone", !image.matches.length);
  drawViewed();
  byId("viewer-match").replaceChildren();
  byId("viewer-neighbors").replaceChildren();
  byId("viewer-count").textContent = image.matches.length
    ? `${counted(image.matches.length, "neighbour")}, the strongest match first`
    : "This image matches no other.";

  const neighbors = await newestViewed(loadImages(image.matches.map((match) => match.row)));
  const buttons = image.matches.map(({ score }, n) => neighborButton(neighbors[n], score, image.matches[0].score));
  byId("viewer-neighbors").replaceChildren(...buttons);
  buttons[0]?.click();
}

function drawViewed() {
  const { image, group, object } = browsing;
  const shown = image.objects.filter(
    (each) => isShown(each) || each === object || (each.group === group && each.score >= showing.least),
  );
  const drawn = largePicture(image, shown);
  const boxes = drawn.querySelectorAll(".box");
  const light = (lit) => boxes.forEach((box, place) => box.classList.toggle("lit", shown[place] === lit));
  // Matches are of the first object. In a crowd, lighting it would only dim the others.
  const rest = () => light(shown.length > 1 && shown.includes(object) ? object : litAtRest(image, shown));
  const lines = shown.map((each, place) => {
    boxes[place].title = `${nameOf(each.group)}, score ${figure(each.score)}`;
    return element(
      "p",
      { onpointerenter: () => light(each), onpointerleave: rest },
      groupTag(each.group),
      element("span", { className: "quiet" }, `score ${figure(each.score)} · box ${each.box.join(", ")}`),
    );
  });
  rest();
  byId("viewer-image").replaceChildren(drawn, imageCaption(image, lines));
}

const litAtRest = (image, shown) => image.matches.length && shown.length < CROWDED_FROM && image.objects[0];

function imageCaption(image, lines) {
  const hidden = image.objects.length - lines.length;
  const count = (lines.length ? counted(lines.length, "box", "boxes") : "No box") + (hidden ? `, ${hidden} hidden` : "");
  const facts = element("span", { className: "quiet" }, `${count} · ${image.width} × ${image.height} pixels`);
  return element(
    "figcaption",
    {},
    element("p", {}, facts, progressBadge(image), outcomeBadge(image)),
    image.warning && element("p", { className: "notice" }, image.warning),
    element("div", { className: "box-list" }, ...lines),
  );
}

function neighborButton(image, score, strongest) {
  const [object] = image.objects;
  const colour = colourOf(object?.group ?? { number: UNGROUPED });
  const style = { "--group": colour, "--strength": percent(score / (strongest || 1)) };
  const button = element(
    "button",
    { title: image.name, ariaLabel: `${image.name}, match ${figure(score)}`, style },
    crop(object ?? { image, box: wholeOf(image) }),
    figure(score),
  );
  button.onclick = () => {
    for (const other of button.parentElement.children) other.ariaPressed = other === button;
    showMatch(image, score);
  };
  return button;
}

function showMatch(image, score) {
  const first = image.objects.slice(0, 1);
  const follow = () => {
    byId("viewer-place").textContent = "";
    showImage(image.row);
  };
  const drawn = largePicture(image, first);
  drawn.querySelector(".box")?.classList.add("lit");
  const strength = element("span", { className: "quiet" }, `match ${figure(score)}`);
  byId("viewer-match").replaceChildren(
    drawn,
    element(
      "figcaption",
      {},
      element("p", {}, ...first.map(({ group }) => groupTag(group)), strength),
      element("p", {}, element("button", { className: "link", onclick: follow }, `Go to ${image.name}`)),
    ),
  );
}

function editViewed() {
  const { list, place, image } = browsing;
  if (list[place] === image.row) edit(list, place);
  else edit([image.row], 0);
}

editor.addEventListener("close", () => {
  if (!viewer.open) return;
  if (editing.list === browsing.list) browse(editing.list, editing.place, { group: browsing.group });
  else drawViewed();
});
showingListeners.push(() => {
  if (!viewer.open) return;
  drawViewed();
  viewer.querySelector(".neighbors [aria-pressed=true]")?.click();
});
byId("viewer-edit").onclick = editViewed;
byId("viewer-previous").onclick = () => step(-1);
byId("viewer-next").onclick = () => step(1);
byId("viewer-close").onclick = () => viewer.close();
viewer.onclick = (event) => {
  if (event.target === viewer) viewer.close(); // only the backdrop is not covered by a child
};
viewer.onkeydown = (event) => {
  if (event.altKey || event.metaKey || event.ctrlKey || event.target.matches("[type=number], [type=range]")) return;
  const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (by) step(by);
  if (event.key === "e") editViewed();
  if (event.key === "m") changeShowing({ masks: !showing.masks });
};
