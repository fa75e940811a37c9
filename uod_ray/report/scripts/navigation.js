// The address's fragment names the view, as in #images?group=2, so that links and the back button work.

import { drawControls } from "./controls.js";
import { editor } from "./editor.js";
import { byId, findAll } from "./elements.js";
import { drawFigures } from "./figures.js";
import { drawGallery, filters } from "./gallery.js";
import { drawGraph, graphControls } from "./graph.js";
import { drawGroups } from "./groups.js";
import { listenToKeys } from "./keys.js";
import { drawLabelling } from "./labelling.js";
import { state } from "./state.js";
import { viewer } from "./viewer.js";

/** @type {Record<string, {draw: (keepPlace: boolean) => Promise<unknown>, form?: HTMLFormElement}>} */
const VIEWS = {
  groups: { draw: () => Promise.all([drawGroups(), drawFigures()]) },
  images: { draw: drawGallery, form: filters },
  label: { draw: drawLabelling },
  graph: { draw: drawGraph, form: graphControls },
  run: { draw: drawFigures },
};
const links = findAll(HTMLAnchorElement, "nav a");
let current = "groups";

/** @type {(form: HTMLFormElement, query: string) => void} */
function fillForm(form, query) {
  form.reset();
  for (const [name, value] of new URLSearchParams(query)) {
    const field = form.elements.namedItem(name);
    if (field instanceof HTMLInputElement || field instanceof HTMLSelectElement) field.value = value;
  }
}

function navigate() {
  const [asked, query] = location.hash.slice(1).split("?");
  current = links.some((link) => link.hash === `#${asked}`) ? asked : "groups";
  viewer.close();
  editor.close();
  for (const link of links) {
    const isCurrent = link.hash === `#${current}`;
    byId(`${link.hash.slice(1)}-view`).hidden = !isCurrent;
    link.ariaCurrent = isCurrent ? "page" : null;
  }
  const { draw, form } = VIEWS[current];
  // A query sets the whole form. Without one, the form stays as the user left it.
  if (form && query !== undefined) fillForm(form, query);
  drawControls();
  const [main] = findAll(HTMLElement, "main");
  main.ariaBusy = "true";
  draw(false).finally(() => main.setAttribute("aria-busy", "false"));
}

const focusHeading = () => findAll(HTMLElement, `#${current}-view h1`)[0].focus({ preventScroll: true });

export function startNavigation() {
  addEventListener("hashchange", () => {
    navigate();
    // The link that was followed may now be hidden, so the keyboard starts again from the heading.
    focusHeading();
    scrollTo(0, 0);
  });
  addEventListener("submit", (event) => event.preventDefault());
  // The editor covers the view, which catches up when it closes.
  state.subscribe(() => editor.open || VIEWS[current].draw(true));
  editor.addEventListener("close", async () => {
    await VIEWS[current].draw(true);
    // The tile that had the focus may be gone.
    if (document.activeElement === document.body) focusHeading();
  });
  listenToKeys(editor);
  navigate();
}
