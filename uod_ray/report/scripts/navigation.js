// The address's fragment names the view, as in #images?group=2, so that links and the back button work.

const views = new Map(
  [
    ["groups", { draw: showGroups }],
    ["images", { draw: drawGallery, form: filters }],
    ["label", { draw: drawLabelling }],
    ["graph", { draw: drawGraph, form: graphControls }],
    ["run", {}],
  ].filter(([name]) => document.querySelector(`nav [href="#${name}"]`)),
);

/** A query sets the whole form. Without one, the form stays as the user left it. */
function fillForm(form, query) {
  listGroups(form.elements.group);
  if (query === undefined) return;
  form.reset();
  for (const [name, value] of new URLSearchParams(query)) {
    const field = form.elements.namedItem(name);
    if (field) field.value = value;
    if (name === "score" && value && Number.isFinite(Number(value))) showing.least = Number(value);
  }
  syncShowing();
  describeExport();
}

function navigate() {
  const [asked, query] = location.hash.slice(1).split("?");
  const current = views.has(asked) ? asked : "groups";
  viewer.close();
  editor.close();
  for (const name of views.keys()) {
    byId(`${name}-view`).hidden = name !== current;
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  const { draw, form } = views.get(current);
  if (form) fillForm(form, query);
  const main = document.querySelector("main");
  main.ariaBusy = true;
  Promise.resolve(draw?.()).finally(() => (main.ariaBusy = false));
  return byId(`${current}-view`);
}

addEventListener("hashchange", () => {
  // The link that was followed may now be hidden, so the keyboard starts again from the heading.
  navigate().querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("submit", (event) => event.preventDefault());
navigate();
