// The view of all images, and of those that are most worth labelling.

/** @import { View } from "./main.js" */
/** @import { Advice } from "./trail.js" */
import { badge, byId, element, find, findAll, quiet } from "../../report/scripts/elements.js";
import { grouped } from "../../report/scripts/numbers.js";
import { Scroller } from "./scroller.js";
import { ask, pictureUrl, server } from "./server.js";
import { follow } from "./trail.js";

/** @typedef {{id: number | null, name: string, state: string, note?: string | null}} Entry */

const THUMBNAIL_SIDE = 400;
const ADVISED = 24;
/** @type {Record<string, string>} */
const NOTHING = {
  advice: "Every image is done.",
  new: "You have touched every image.",
  started: "No image is half done.",
  done: "No image is done yet. In Label, Enter finishes one.",
  unreadable: "Every file that has been opened so far could be read.",
};

const [holder, search] = [byId("gallery"), find(HTMLInputElement, "image-search")];
const buttons = findAll(HTMLButtonElement, "#image-filters button");
/** @type {Record<string, Entry[]>} By filter. */
let lists = {};
/** @type {Entry[]} */
let shown = [];
let filter = "advice";
let revision = -1;

/** @param {number} place */
function makeCell(place) {
  const { id, name, state, note } = shown[place];
  const label = element("span", { className: "file" }, element("bdi", {}, name));
  if (state === "unreadable")
    return element(
      "div",
      { className: "cell", title: name },
      element("p", { className: "notice" }, note),
      element("span", { className: "line" }, label),
    );
  const line = element(
    "span",
    { className: "line" },
    note ? element("span", { className: "about" }, note) : label,
    state === "new" ? quiet("") : badge(state),
  );
  const picture = element("img", { alt: "", draggable: false, src: pictureUrl(Number(id), THUMBNAIL_SIDE) });
  const cell = element("a", { className: "cell", href: `#label/${id}`, title: name }, picture, line);
  const title = buttons.find(({ value }) => value === filter)?.firstChild?.textContent?.trim() ?? "";
  cell.onclick = () =>
    follow(
      shown.flatMap((each) => (each.state === "unreadable" ? [] : [Number(each.id)])),
      title,
      `images/${filter}`,
      Number(id),
    );
  return cell;
}

const scroller = new Scroller(holder, 190, 4 / 3, makeCell);

function draw(keepsPlace = false) {
  const wanted = search.value.toLowerCase();
  const list = lists[wanted && filter === "advice" ? "all" : filter] ?? [];
  shown = list.filter(({ name }) => name.toLowerCase().includes(wanted));
  for (const button of buttons) {
    button.ariaPressed = String(button.value === filter);
    if (button.lastElementChild)
      button.lastElementChild.textContent = grouped(lists[button.value]?.length ?? 0);
  }
  Object.assign(byId("gallery-empty"), {
    hidden: shown.length > 0,
    textContent: wanted ? "No image has such a name." : NOTHING[filter],
  });
  scroller.reset(shown.length, keepsPlace);
}

async function load(keepsPlace = false) {
  revision = server.state.revision;
  /** @type {[{images: [number, string, string, string | null][], skipped: string[][]}, Advice[]]} */
  const [{ images, skipped }, advice] = await Promise.all([ask("images"), ask("advice", { count: ADVISED })]);
  /** @type {Entry[]} */
  const all = images.map(([id, name, state, problem]) => ({
    id,
    name,
    state: problem ? "unreadable" : state,
    note: problem,
  }));
  const byImage = new Map(all.map((each) => [each.id, each]));
  const unread = skipped.map(([name, note]) => ({ id: null, name, state: "unreadable", note }));
  const advised = advice.map(({ image, reason }) => ({
    .../** @type {Entry} */ (byImage.get(image)),
    note: reason,
  }));
  lists = {
    ...Object.fromEntries(Map.groupBy([...all, ...unread], ({ state }) => state)),
    all,
    advice: advised,
  };
  draw(keepsPlace);
}

/** @type {View} */
export const imagesView = {
  async show([wanted = filter]) {
    filter = buttons.some(({ value }) => value === wanted) ? wanted : "advice";
    holder.focus();
    await load();
  },
  refresh: async () => (revision === server.state.revision ? undefined : load(true)),
  keys: { "/": () => search.focus() },
};

holder.onkeydown = (event) => {
  const from = [...scroller.cells].find(([, cell]) => cell === document.activeElement)?.[0] ?? -1;
  const next = event.altKey ? undefined : scroller.stepFrom(from, event.key.toLowerCase());
  if (next === undefined) return;
  event.preventDefault();
  scroller.reveal(next);
  scroller.cells.get(next)?.focus({ preventScroll: true });
};
search.oninput = () => draw();
search.onkeydown = ({ key }) => {
  if (key === "Enter" || key === "Escape") holder.focus();
};
for (const button of buttons) button.onclick = () => location.assign(`#images/${button.value}`);
