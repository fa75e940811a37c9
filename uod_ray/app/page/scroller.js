// A grid of any length, of which only the rows in sight are elements.

import { element } from "../../report/scripts/elements.js";
import { clamp, numbersBelow } from "../../report/scripts/numbers.js";

const MARGIN = 8;
const CAPTION = 18;

export class Scroller {
  /**
   * @param {HTMLElement} holder
   * @param {number} least The least width of a cell.
   * @param {number} aspect Of a cell's picture.
   * @param {(place: number) => HTMLElement} make
   */
  constructor(holder, least, aspect, make) {
    this.holder = holder;
    this.least = least;
    this.aspect = aspect;
    this.make = make;
    this.count = 0;
    this.columns = 1;
    this.width = this.height = least;
    /** @type {Map<number, HTMLElement>} */
    this.cells = new Map();
    this.spacer = holder.appendChild(element("div", {}));
    holder.addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => holder.clientWidth && this.layOut()).observe(holder);
  }

  /** @param {number} count */
  reset(count, keepsPlace = false) {
    this.count = count;
    this.layOut();
    if (!keepsPlace) this.holder.scrollTop = 0;
    this.draw();
  }

  layOut() {
    const [room, first] = [this.holder.clientWidth - 2 * MARGIN, this.inSight()[0] ?? 0];
    const before = this.height;
    this.columns = Math.max(Math.floor(room / this.least), 1);
    this.width = Math.max(Math.floor(room / this.columns), 1);
    this.height = Math.round(this.width / this.aspect) + CAPTION;
    // The last screen can start at the top, like any other.
    const [rows, screen] = [Math.ceil(this.count / this.columns), this.rowsInScreen];
    const spare = rows > screen ? this.holder.clientHeight - this.height - MARGIN : 0;
    this.spacer.style.height = `${MARGIN + rows * this.height + spare}px`;
    for (const cell of this.cells.values()) cell.remove();
    this.cells.clear();
    if (before !== this.height) this.scrollTo(first);
    this.draw();
  }

  get rowsInScreen() {
    return Math.max(Math.floor((this.holder.clientHeight - MARGIN + CAPTION) / this.height), 1);
  }

  /** @type {(first: number, last: number) => number[]} The places in these rows, and those between. */
  placesIn(first, last) {
    const [start, end] = [first, last + 1].map((row) => clamp(row * this.columns, 0, this.count));
    return numbersBelow(Math.max(end - start, 0)).map((number) => start + number);
  }

  /** The places whose pictures can be seen whole. */
  inSight() {
    const top = this.holder.scrollTop - MARGIN;
    const first = Math.ceil((top - MARGIN) / this.height);
    return this.placesIn(
      first,
      Math.max(Math.floor((top + this.holder.clientHeight + CAPTION) / this.height) - 1, first),
    );
  }

  /** @param {number} place */
  scrollTo(place) {
    this.holder.scrollTop = Math.floor(place / this.columns) * this.height;
  }

  /** @param {number} place */
  reveal(place) {
    const top = Math.floor(place / this.columns) * this.height;
    this.holder.scrollTop = clamp(
      this.holder.scrollTop,
      top + this.height + 2 * MARGIN - this.holder.clientHeight,
      top,
    );
    this.draw();
  }

  /**
   * A pointer's place in the whole grid.
   * @param {MouseEvent} event
   */
  pointOf({ clientX, clientY }) {
    const { left, top } = this.holder.getBoundingClientRect();
    return [clientX - left, clientY - top + this.holder.scrollTop];
  }

  /**
   * The places that a box of the whole grid touches.
   * @param {number[]} box
   */
  touchedBy([x0, y0, x1, y1]) {
    const [left, right] = [x0, x1].map((x) => Math.floor((x - MARGIN) / this.width));
    const rows = this.placesIn(
      Math.floor((y0 - MARGIN) / this.height),
      Math.floor((y1 - MARGIN) / this.height),
    );
    return rows.filter((place) => place % this.columns >= left && place % this.columns <= right);
  }

  draw() {
    const { scrollTop, clientHeight } = this.holder;
    const wanted = this.placesIn(
      Math.floor(scrollTop / this.height) - 1,
      Math.floor((scrollTop + clientHeight) / this.height) + 1,
    );
    for (const [place, cell] of this.cells) {
      if (wanted.includes(place)) continue;
      // This ends a download that a quick scroll has left behind.
      cell.querySelector("img")?.removeAttribute("src");
      cell.remove();
      this.cells.delete(place);
    }
    for (const place of wanted.filter((each) => !this.cells.has(each))) {
      const [cell, row] = [this.make(place), Math.floor(place / this.columns)];
      const translate = `${MARGIN + (place % this.columns) * this.width}px ${MARGIN + row * this.height}px`;
      Object.assign(cell.style, { width: `${this.width}px`, height: `${this.height}px`, translate });
      this.cells.set(place, this.holder.appendChild(cell));
    }
    this.holder.dispatchEvent(new Event("drawn"));
  }

  /**
   * Where an arrow key leads from a place, or undefined for another key.
   * @type {(place: number, key: string) => number | undefined}
   */
  stepFrom(place, key) {
    const step = { arrowleft: -1, arrowright: 1, arrowup: -this.columns, arrowdown: this.columns }[key];
    if (step === undefined) return undefined;
    return this.cells.has(place) ? clamp(place + step, 0, this.count - 1) : this.inSight()[0];
  }
}
