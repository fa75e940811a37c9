// The parts that the views are built of. Strings only ever become text nodes, so a name is never markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * The page's element of this id, which must be of this type.
 * @template {Element} T
 * @param {new () => T} type
 * @param {string} id
 */
export function find(type, id) {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new Error(`The page has no ${type.name} #${id}.`);
}

/** @param {string} id */
export const byId = (id) => find(HTMLElement, id);

/** @param {string} id */
export const buttonById = (id) => find(HTMLButtonElement, id);

/**
 * @template {Element} T
 * @param {new () => T} type
 * @param {string} selector
 * @param {ParentNode} within
 */
export function findAll(type, selector, within = document) {
  return /** @type {T[]} */ ([...within.querySelectorAll(selector)].filter((each) => each instanceof type));
}

/**
 * @param {EventTarget | null} target
 * @param {string} selector
 */
export const isInside = (target, selector) => target instanceof Element && target.closest(selector) !== null;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<Omit<HTMLElementTagNameMap[Tag], "style">> & {style?: Record<string, string>}} properties
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, { style = {}, ...properties }, ...children) {
  const node = document.createElement(tag);
  Object.assign(node, properties);
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  for (const child of children) if (child) node.append(child);
  return node;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number | boolean>} attributes
 */
export function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  return node;
}

/** @param {string} text */
export const quiet = (text) => element("span", { className: "quiet" }, text);

/** @param {string} kind */
export const badge = (kind, text = kind) => element("span", { className: `badge ${kind}` }, text);

/**
 * A class's colour. Steps of the golden angle keep those of the first numbers far apart.
 * @param {number} number
 */
export const hueOf = (number) => `oklch(0.68 0.19 ${(255 + 137.5 * number) % 360})`;

/**
 * @param {string} name
 * @param {string} colour
 */
export const tag = (name, colour) =>
  element("span", { className: "tag", style: { "--group": colour } }, name);

/**
 * Shows a sentence above every view, and in the editor.
 * @param {string} text
 */
export function showAlarm(text) {
  for (const place of findAll(HTMLElement, ".alarm")) {
    place.textContent = text;
    place.hidden = false;
  }
}

/**
 * Wraps promises so that only the newest ever settles: a slow piece cannot overwrite a later choice.
 * @returns {<T>(promise: Promise<T>) => Promise<T>}
 */
export function newestOnly() {
  let newest = 0;
  return async (promise) => {
    const turn = ++newest;
    const result = await promise;
    return turn === newest ? result : new Promise(() => {});
  };
}
