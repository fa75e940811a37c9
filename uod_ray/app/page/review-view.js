// The view in which a screen of crops is accepted, rejected or renamed at once.

/** @import { Tile } from "./crops.js" */
/** @import { View } from "./main.js" */
/** @import { Operation } from "./outbox.js" */
/** @import { Kind, Verdict } from "./server.js" */
import {
  buttonById,
  byId,
  element,
  find,
  findAll,
  isInside,
  newestOnly,
} from "../../report/scripts/elements.js";
import { counted, grouped } from "../../report/scripts/numbers.js";
import { fetchTiles, viewOf } from "./crops.js";
import {
  allKinds,
  classRow,
  colourOf,
  fill,
  keyOf,
  kindNamed,
  kindsById,
  namedKinds,
  tidied,
} from "./kinds.js";
import { isUsers } from "./open-image.js";
import { allSaved, putBox, submit } from "./outbox.js";
import {
  drawCells,
  grid,
  holder,
  placeAt,
  refreshVerdicts,
  scroller,
  selectPlaces,
  showTiles,
  standings,
  toggle,
} from "./review-grid.js";
import { ask, news, server } from "./server.js";
import { toast } from "./toast.js";

/** @type {Record<string, {verdicts: Verdict[], order: string, hint: string}>} */
const SHOWS = {
  open: {
    verdicts: ["sure"],
    order: "The oddest first",
    hint: "Select the wrong ones, then press Enter.",
  },
  missed: {
    verdicts: ["weak"],
    order: "The likeliest first",
    hint: "Select the real objects, then press Enter.",
  },
  right: {
    verdicts: ["right"],
    order: "The oddest first",
    hint: "Select any that are wrong, then press Enter.",
  },
  wrong: {
    verdicts: ["wrong"],
    order: "By class",
    hint: "Select any that are right after all, then press Enter.",
  },
  all: {
    verdicts: ["sure", "right"],
    order: "The oddest first",
    hint: "Select the wrong ones, then press Enter.",
  },
};

const section = byId("view-review");
const [kindMenu, nameField] = [find(HTMLSelectElement, "review-kind"), find(HTMLInputElement, "review-name")];
const newest = newestOnly();
const query = { show: "open", kind: "", like: "" };
let isLoading = false;
/** The learner's last look when the crops were loaded. */
let looked = 0;

/** @param {Partial<typeof query>} change */
function go(change) {
  const { show, kind, like } = { ...query, like: "", ...change };
  location.hash = ["review", show, kind, like].join("/");
}

/** @type {(show: string, kinds: Kind[]) => number} */
const countOf = (show, kinds) =>
  kinds.flatMap((kind) => SHOWS[show].verdicts.map((each) => kind[each])).reduce((a, b) => a + b, 0);

async function load() {
  const { show, kind, like } = query;
  isLoading = true;
  try {
    await allSaved();
    const { revision } = server.state;
    looked = server.state.looked;
    showTiles(await newest(fetchTiles({ show, kind: kind || undefined, like: like || undefined })), revision);
  } finally {
    isLoading = false;
  }
  draw();
}

/** @param {Iterable<number>} places */
function tilesAt(places) {
  const { now } = standings();
  return [...places].map((place) => now(grid.tiles[place]));
}

const chosenPlaces = () =>
  grid.selected.size || !scroller.cells.has(grid.current) ? [...grid.selected] : [grid.current];

/** @type {(verb: string, operation: (tile: Tile) => Operation, making?: Operation[]) => void} */
function decide(verb, operation, making = []) {
  const tiles = tilesAt(chosenPlaces());
  if (!tiles.length) return toast("Select some crops first.");
  grid.selected = new Set();
  submit(`${verb} ${counted(tiles.length, "box", "boxes")}`, [...making, ...tiles.map(operation)]);
}

const accept = () => decide("accept", (tile) => putBox(tile));
const reject = () => decide("reject", (tile) => putBox(tile, false));

/** @type {(kind: string, making?: Operation[]) => void} */
const rename = (kind, making = []) => decide("name", (tile) => putBox({ ...tile, kind }), making);

/** What Enter would do: the selected crops get one verdict, and the undecided rest of the screen the other. */
function screenVerdicts() {
  const picksRight = query.show === "missed" || query.show === "wrong";
  const rest = tilesAt(scroller.inSight().filter((place) => !grid.selected.has(place))).filter(
    (tile) => !isUsers(tile),
  );
  const picked = tilesAt(grid.selected);
  return picksRight ? { right: picked, wrong: rest } : { right: rest, wrong: picked };
}

function describeScreen() {
  const { right, wrong } = screenVerdicts();
  return [
    right.length && `accept ${grouped(right.length)}`,
    wrong.length && `reject ${grouped(wrong.length)}`,
  ]
    .filter(Boolean)
    .join(", ");
}

function finishScreen() {
  if (isLoading) return;
  const pictures = scroller.inSight().map((place) => scroller.cells.get(place)?.querySelector("img"));
  if (pictures.some((picture) => !picture?.complete)) return toast("Some crops are still on their way.");
  const [{ right, wrong }, title, next] = [
    screenVerdicts(),
    describeScreen(),
    (scroller.inSight().at(-1) ?? 0) + 1,
  ];
  Object.assign(grid, { selected: new Set(), current: -1 });
  submit(title, [...right.map((tile) => putBox(tile)), ...wrong.map((tile) => putBox(tile, false))]);
  if (next < grid.tiles.length) scroller.scrollTo(next);
  else load();
}

/**
 * Replaces a crop's box by that of the object under the pointer.
 * @param {MouseEvent} event
 */
async function mend(event) {
  const place = placeAt(event);
  const picture = place === undefined ? undefined : scroller.cells.get(place)?.firstElementChild;
  if (place === undefined || !picture) return;
  const [[tile], view, { left, top, width }] = [
    tilesAt([place]),
    viewOf(grid.tiles[place]),
    picture.getBoundingClientRect(),
  ];
  const side = view[2] - view[0];
  const [x, y] = [
    view[0] + ((event.clientX - left) / width) * side,
    view[1] + ((event.clientY - top) / width) * side,
  ];
  const sight = [x - 2 * side, y - 2 * side, x + 2 * side, y + 2 * side];
  const found = await ask("click", {
    image: tile.image,
    points: [[x, y, true]],
    sight,
    guess: !isUsers(tile),
  });
  if (!found) return toast("The segmenter sees no object there. A double click opens the image.");
  grid.selected.delete(place);
  submit("reshape a box", [putBox({ ...tile, ...found, kind: found.kind ?? tile.kind })]);
}

/** @param {number | undefined} place */
function openImage(place) {
  const tile = grid.tiles[place ?? -1];
  if (tile) location.hash = `label/${tile.image}/${tile.id}`;
}

function moreLikeThis() {
  const [place] = chosenPlaces();
  if (place !== undefined) go({ like: grid.tiles[place].id });
  else if (query.like) go({});
  else toast("Select a crop first.");
}

/** @param {number} by */
function turnClass(by) {
  const ids = ["", ...allKinds().map(({ id }) => id)];
  go({ kind: ids.at((ids.indexOf(query.kind) + by) % ids.length) });
}

/** @type {(kinds: Kind[]) => [string, string, string]} A sentence, and the way on. */
function emptiness(kinds) {
  const { learner, classes } = server.state;
  if (!namedKinds().length && classes.length)
    return ["Name a group first, or choose one on the right.", "Name the groups", "classes"];
  if (!classes.some((kind) => kind.right + kind.sure))
    return [
      "Label a few images first. The model then finds such objects in the others, and they appear here.",
      "Label images",
      "label",
    ];
  if (
    ["open", "missed"].includes(query.show) &&
    ["loading", "refitting", "searching", "waiting"].includes(learner.doing)
  )
    return [
      "The model is learning from your work. Its boxes appear here as it finds them.",
      "Label images meanwhile",
      "label",
    ];
  if (query.show === "open" && countOf("missed", kinds))
    return [
      "You have reviewed every box that the model is sure of.",
      "Look at the likely misses",
      `review/missed/${query.kind}`,
    ];
  if (query.show !== "open" && countOf("open", kinds))
    return ["There is nothing here.", "Review the model's boxes", `review/open/${query.kind}`];
  return [
    "There is nothing here. What the model has never noticed shows only in the images.",
    "Label images",
    "label",
  ];
}

function drawPanel() {
  const [named, size] = [namedKinds(), chosenPlaces().length];
  const listed = allKinds().map((kind) => [
    `${kind.name} (${grouped(countOf(query.show, [kind]))})`,
    kind.id,
  ]);
  if (document.activeElement !== kindMenu)
    fill(kindMenu, listed, () => [["All classes", ""], ...listed].map(([text, id]) => new Option(text, id)));
  kindMenu.value = query.kind;
  byId("review-name-title").textContent = size
    ? `Accept ${counted(size, "crop")} as`
    : "Accept the selection as";
  fill(
    byId("review-classes"),
    named.map(({ id, name }) => [id, name]),
    () =>
      named.map((kind, place) =>
        classRow(keyOf(place), kind.name, colourOf(kind), "", false, () => rename(kind.id)),
      ),
  );
  for (const id of ["review-accept", "review-reject"]) buttonById(id).disabled = !size;
  Object.assign(buttonById("review-like"), {
    disabled: !size && !query.like,
    textContent: !size && query.like ? "Usual order" : "More like this",
  });
}

function draw() {
  if (section.hidden) return;
  const kinds = query.kind ? allKinds().filter(({ id }) => id === query.kind) : namedKinds();
  for (const button of findAll(HTMLButtonElement, "#shows button")) {
    button.ariaPressed = String(button.value === query.show);
    /** @type {Element} */ (button.lastElementChild).textContent = grouped(countOf(button.value, kinds));
  }
  drawCells();
  drawPanel();
  const [isEmpty, plan] = [!grid.tiles.length, describeScreen()];
  const [sentence, way, hash] = emptiness(kinds);
  byId("review-empty").hidden = !isEmpty || isLoading;
  fill(byId("review-empty"), [sentence, hash], () => [
    element("p", {}, sentence),
    element("a", { className: "button primary", href: `#${hash}` }, way),
  ]);
  byId("review-order").textContent = query.like ? "The most like your crop first" : SHOWS[query.show].order;
  byId("review-hint").textContent = isEmpty ? "" : SHOWS[query.show].hint;
  byId("review-reload").hidden =
    isEmpty ||
    looked === server.state.looked ||
    SHOWS[query.show].verdicts.every((each) => each === "right" || each === "wrong");
  Object.assign(buttonById("review-finish"), {
    disabled: isEmpty,
    textContent: plan ? `${plan[0].toUpperCase()}${plan.slice(1)}` : "Next screen",
  });
}

/** @type {View} */
export const reviewView = {
  async show([show = query.show, kind = "", like = ""]) {
    const wanted = { show: show in SHOWS ? show : "open", kind: kindsById().get(kind)?.id ?? "", like };
    holder.focus();
    Object.assign(query, wanted);
    await load();
  },
  refresh: () => (grid.tiles.length ? refreshVerdicts() : load()),
  draw,
  keys: {
    a: accept,
    x: reject,
    delete: reject,
    backspace: reject,
    s: moreLikeThis,
    u: load,
    i: () =>
      toggle(
        scroller
          .inSight()
          .filter(
            (place) =>
              grid.selected.has(place) || isUsers(tilesAt([place])[0]) === isUsers(grid.tiles[place]),
          ),
      ),
    o: () => openImage(chosenPlaces()[0]),
    n: () => nameField.focus(),
    escape: () => {
      grid.current = -1;
      selectPlaces([]);
    },
    ",": () => turnClass(-1),
    ".": () => turnClass(1),
    ...Object.fromEntries(
      [...Array(9).keys()].map((place) => [
        place + 1,
        () => namedKinds()[place] && rename(namedKinds()[place].id),
      ]),
    ),
  },
};

holder.onkeydown = (event) => {
  const key = event.key.toLowerCase();
  const next = event.altKey ? undefined : scroller.stepFrom(grid.current, key);
  if (next !== undefined) {
    if (event.shiftKey)
      selectPlaces([...grid.selected, ...(scroller.cells.has(grid.current) ? [grid.current] : []), next]);
    grid.current = next;
    scroller.reveal(next);
  } else if (key === " " && scroller.cells.has(grid.current)) toggle([grid.current]);
  else if (key === "a" && (event.ctrlKey || event.metaKey)) selectPlaces(scroller.inSight());
  else if (key === "enter" && !event.repeat) {
    if (grid.tiles.length) finishScreen();
    else findAll(HTMLAnchorElement, "#review-empty a")[0]?.click();
  } else return;
  event.preventDefault();
};
holder.onclick = (event) => event.altKey && mend(event);
holder.ondblclick = (event) => event.altKey || openImage(placeAt(event));
news.addEventListener("grid", draw);
news.addEventListener("state", () => grid.tiles.length || server.outage || draw());
news.addEventListener(
  "travelled",
  () => section.hidden || grid.tiles.some((tile) => !isUsers(tile)) || load(),
);
for (const button of findAll(HTMLButtonElement, "#shows button"))
  button.onclick = () => go({ show: button.value });
kindMenu.onchange = () => go({ kind: kindMenu.value });
nameField.onkeydown = ({ key }) => {
  if (key !== "Enter" && key !== "Escape") return;
  if (key === "Enter" && tidied(nameField.value)) rename(...kindNamed(tidied(nameField.value)));
  nameField.value = "";
  holder.focus();
};
byId("review-accept").onclick = accept;
byId("review-reject").onclick = reject;
byId("review-like").onclick = moreLikeThis;
byId("review-reload").onclick = load;
byId("review-finish").onclick = (event) => event.detail < 2 && finishScreen();
section.addEventListener("click", (event) => {
  if (event.detail && !isInside(event.target, ".field")) holder.focus();
});
