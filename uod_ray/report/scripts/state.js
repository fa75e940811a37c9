// All that the user has chosen, named or drawn: one state, which every view and every tab shares.
//
// It is a map from keys to JSON values, where null is "nothing". A key holds one fact, such as one group's name,
// so changes to different facts never overwrite each other.

import { showAlarm } from "./elements.js";

/**
 * @typedef {Map<string, unknown>} Entries
 *
 * @typedef {object} Keeper Where the state outlasts the page: the browser's storage, or a server.
 * @property {() => Promise<Entries>} load Everything that is kept.
 * @property {(changes: Entries) => Promise<void>} save Rejects with an error whose message is for the user.
 * @property {(listener: (changes: Entries) => void) => void} watch Reports what other pages save.
 *
 * @typedef {(changes: Entries, isOurs: boolean) => void} Listener
 */

class State {
  /** @type {Entries} */
  #entries = new Map();
  /** @type {Listener[]} */
  #listeners = [];
  /** @type {Keeper | null} */
  #keeper = null;

  /** @param {Keeper} keeper */
  async open(keeper) {
    this.#keeper = keeper;
    this.#entries = await keeper.load();
    keeper.watch((changes) => this.#apply(changes, false));
  }

  /** @param {string} key */
  get(key) {
    return this.#entries.get(key) ?? null;
  }

  /**
   * Whether the key was ever set, even to null.
   * @param {string} key
   */
  has(key) {
    return this.#entries.has(key);
  }

  /**
   * The values whose keys start with `prefix`, by the rest of the key.
   * @param {string} prefix
   * @returns {Entries}
   */
  under(prefix) {
    const found = [...this.#entries].filter(([key, value]) => key.startsWith(prefix) && value !== null);
    return new Map(found.map(([key, value]) => [key.slice(prefix.length), value]));
  }

  /** @param {Entries} changes */
  change(changes) {
    this.#keeper?.save(changes).catch((error) => showAlarm(error.message));
    this.#apply(changes, true);
  }

  /** @param {Listener} listener */
  subscribe(listener) {
    this.#listeners.push(listener);
  }

  /** @type {Listener} */
  #apply(changes, isOurs) {
    for (const [key, value] of changes) this.#entries.set(key, value);
    for (const listener of this.#listeners) listener(changes, isOurs);
  }
}

export const state = new State();

/** @typedef {Map<string, {from: unknown, to: unknown}>} Step */

/** Changes to the state that can be taken back. */
export class UndoStack {
  /** @type {Step[]} */
  past = [];
  /** @type {Step[]} */
  future = [];

  /**
   * @param {Entries} changes
   * @param {boolean} continues Whether this is part of the last step, as a letter is of a name.
   */
  change(changes, continues = false) {
    /** @type {Step} */
    const step = (continues && this.past.pop()) || new Map();
    for (const [key, to] of changes)
      step.set(key, { from: (step.get(key) ?? { from: state.get(key) }).from, to });
    this.past.push(step);
    this.future = [];
    state.change(changes);
  }

  undo() {
    reverse(this.past.pop(), this.future);
  }

  redo() {
    reverse(this.future.pop(), this.past);
  }
}

/**
 * What another tab has changed since is left as it is.
 * @param {Step | undefined} step
 * @param {Step[]} onto
 */
function reverse(step, onto) {
  const intact = [...(step ?? [])].filter(([key, { to }]) => state.get(key) === to);
  if (!intact.length) return;
  onto.push(new Map(intact.map(([key, { from, to }]) => [key, { from: to, to: from }])));
  state.change(new Map(intact.map(([key, { from }]) => [key, from])));
}
