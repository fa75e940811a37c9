// The pieces that the views are built of. Strings only ever become text nodes, so a name is never markup.

const byId = (id) => document.getElementById(id);
const clamp = (number, low, high) => Math.min(Math.max(number, low), high);
const percent = (share) => `${100 * share}%`;
const grouped = (count) => String(count).replace(/\B(?=(\d{3})+$)/g, ",");
const counted = (count, noun, plural = `${noun}s`) => `${grouped(count)} ${count === 1 ? noun : plural}`;

/** Three significant digits: scores have no fixed scale. */
function figure(score) {
  const rounded = Number(score.toPrecision(3));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
}

function element(tag, { style = {}, ...properties }, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

const urlPath = (path) => path.toWellFormed().split("/").map(encodeURIComponent).join("/");
const numbersBelow = (count) => Array.from({ length: count }, (_, number) => number);
const badge = (kind, text = kind) => element("span", { className: `badge ${kind}` }, text);

function download(name, parts, type) {
  element("a", { href: URL.createObjectURL(new Blob(parts, { type })), download: name }).click();
}

/** Shows a sentence above every view, and in the editor. */
function alarm(text) {
  for (const place of document.querySelectorAll(".alarm")) [place.textContent, place.hidden] = [text, false];
}

/** Wraps promises so that only the newest ever settles: a slow piece cannot overwrite a later choice. */
function newestOnly() {
  let newest;
  return async (promise) => {
    const turn = (newest = {});
    const result = await promise;
    return turn === newest ? result : new Promise(() => {});
  };
}

/** Shows a long list in `container` a batch at a time, and one more on each press of `button`. */
function batches(container, button, size, afterwards) {
  const newest = newestOnly();
  let [items, build, shown] = [[], null, 0];
  async function extend() {
    const added = await newest(Promise.all(items.slice(shown, shown + size).map(build)));
    if (!shown) container.replaceChildren();
    container.append(...added);
    shown += added.length;
    button.hidden = shown === items.length;
    afterwards?.();
    return added;
  }
  button.onclick = async () => {
    const [first] = await extend();
    (first.querySelector("input") ?? first).focus();
  };
  function show(newItems, newBuild) {
    [items, build, shown] = [newItems, newBuild, 0];
    return extend();
  }
  return { show, extend };
}

for (const command of document.querySelectorAll(".command")) {
  const copy = element("button", { className: "link copy" }, "Copy");
  copy.onclick = async () => {
    getSelection().selectAllChildren(command);
    try {
      await navigator.clipboard.writeText(command.textContent);
      copy.textContent = "Copied";
      setTimeout(() => (copy.textContent = "Copy"), 1500);
    } catch {
      // Where the browser refuses, the command is at least selected.
    }
  };
  command.after(copy);
}
