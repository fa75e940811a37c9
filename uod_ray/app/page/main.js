// The page of `uod-ray label`: shows the view that the address names, and passes it the news and the keys.

import { byId, find, findAll, isInside } from "../../report/scripts/elements.js";
import { classesView } from "./classes-view.js";
import { exportView } from "./export-view.js";
import { imagesView } from "./images-view.js";
import { labelView } from "./label-view.js";
import { modelView } from "./model-view.js";
import { send, travel } from "./outbox.js";
import { reviewView } from "./review-view.js";
import { keepPolling, news, refreshState, server } from "./server.js";
import { drawStatus } from "./status.js";

/**
 * @typedef {object} View
 * @property {(path: string[]) => Promise<unknown>} show With the rest of the address.
 * @property {() => Promise<unknown>} [refresh] Asks the server again, whose database has changed.
 * @property {() => void} [draw] After an edit, or new counts.
 * @property {Record<string, () => unknown>} [keys]
 */

/** @type {Record<string, View>} */
const VIEWS = {
  label: labelView,
  review: reviewView,
  images: imagesView,
  classes: classesView,
  model: modelView,
  export: exportView,
};
/** @type {Record<string, string>} */
const PLACES = {
  l: "label",
  r: "review/open",
  v: "review/missed",
  g: "images",
  c: "classes",
  q: "model",
  e: "export",
};

const keysDialog = find(HTMLDialogElement, "keys");
/** @type {View | undefined} */
let view;
let isRefreshing = false;
let isStale = false;

function showView() {
  const [wanted, ...path] = location.hash.slice(1).split("/");
  const { classes } = server.state;
  const start = classes.length && classes.every((kind) => kind.is_group) ? "classes" : "label";
  const name = Object.hasOwn(VIEWS, wanted) ? wanted : start;
  for (const each of Object.keys(VIEWS)) byId(`view-${each}`).hidden = each !== name;
  for (const link of findAll(HTMLAnchorElement, "nav a")) link.ariaCurrent = String(link.hash === `#${name}`);
  view = VIEWS[name];
  view.show(name === wanted ? path : []);
}

/** One request at a time, however fast the database changes. */
async function refreshView() {
  view?.draw?.();
  isStale = true;
  if (isRefreshing) return;
  isRefreshing = true;
  while (isStale) {
    isStale = false;
    await view?.refresh?.().catch(() => {}); // The banner says why.
  }
  isRefreshing = false;
}

/** @type {(event: KeyboardEvent) => (() => unknown) | undefined} */
function actionFor({ key, ctrlKey, metaKey, altKey, shiftKey }) {
  const letter = key.toLowerCase();
  if (ctrlKey || metaKey)
    return "zy".includes(letter) ? () => travel(letter === "y" || shiftKey ? "redo" : "undo") : undefined;
  if (altKey) return undefined;
  if (letter === "?") return () => keysDialog.showModal();
  return view?.keys?.[letter] ?? (PLACES[letter] ? () => location.assign(`#${PLACES[letter]}`) : undefined);
}

addEventListener("keydown", (event) => {
  const isTyping = isInside(event.target, "[type=text], [type=search], select, dialog");
  const action = event.key && !event.defaultPrevented && !isTyping ? actionFor(event) : undefined;
  if (action) event.preventDefault();
  action?.();
});
// After a click above the view, the keys belong to the view again.
byId("bar").onclick = byId("banners").onclick = (event) => {
  if (event.detail && !keysDialog.open) findAll(HTMLElement, ".view:not([hidden]) > [tabindex]")[0]?.focus();
};
byId("undo").onclick = () => travel("undo");
byId("redo").onclick = () => travel("redo");
byId("show-keys").onclick = () => keysDialog.showModal();
byId("close-keys").onclick = () => keysDialog.close();
for (const button of findAll(HTMLElement, ".dismiss")) button.onclick = () => button.parentElement?.remove();
news.addEventListener("state", drawStatus);
news.addEventListener("version", refreshView);
news.addEventListener("edit", () => {
  drawStatus();
  view?.draw?.();
});

const isFirstState = new Promise((resolve) => news.addEventListener("version", resolve, { once: true }));
refreshState().then(keepPolling);
await isFirstState;
send();
addEventListener("hashchange", showView);
showView();
