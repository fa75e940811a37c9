// A long list that is shown a batch at a time.

import { newestOnly } from "./elements.js";

/** @template Item */
export class Batches {
  /** @type {Item[]} */
  #items = [];
  /** @type {Item[]} */
  #shown = [];
  /** @type {((item: Item) => HTMLElement | Promise<HTMLElement>) | null} */
  #build = null;
  #newest = newestOnly();
  #isLoading = false;

  /**
   * @param {HTMLElement} container
   * @param {HTMLElement} button Shows one more batch.
   * @param {number} size
   */
  constructor(container, button, size) {
    this.container = container;
    this.button = button;
    this.size = size;
    button.onclick = async () => {
      const [first] = await this.extend();
      (first?.querySelector("input") ?? first)?.focus();
    };
  }

  /**
   * With `keepPlace`, as many items are shown as before, and one that has not moved keeps its element.
   * The page then stays where it was scrolled to, and the focus where it was.
   * @param {Item[]} items
   * @param {(item: Item) => HTMLElement | Promise<HTMLElement>} build
   */
  async show(items, build, keepPlace = false) {
    this.#items = items;
    this.#build = build;
    const wanted = items.slice(0, Math.max(this.size, keepPlace ? this.#shown.length : 0));
    const built = await this.#load(wanted);
    const old = /** @type {HTMLElement[]} */ ([...this.container.children]);
    built.forEach((fresh, place) => {
      if (!old[place]) this.container.append(fresh);
      else if (!keepPlace || this.#shown[place] !== wanted[place]) old[place].replaceWith(fresh);
      else Object.assign(old[place], { onclick: fresh.onclick }).replaceChildren(...fresh.childNodes);
    });
    for (const surplus of old.slice(built.length)) surplus.remove();
    this.#noteShown(wanted);
  }

  async extend() {
    if (this.#isLoading) return [];
    const wanted = this.#items.slice(0, this.#shown.length + this.size);
    const added = await this.#load(wanted.slice(this.#shown.length));
    this.container.append(...added);
    this.#noteShown(wanted);
    return added;
  }

  /** @param {Item[]} items */
  #load(items) {
    this.#isLoading = true;
    const built = Promise.all(this.#build ? items.map(this.#build) : []);
    return this.#newest(built).finally(() => {
      this.#isLoading = false;
    });
  }

  /** @param {Item[]} items */
  #noteShown(items) {
    this.#shown = items;
    this.button.hidden = items.length === this.#items.length;
  }
}
