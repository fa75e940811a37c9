// The classes: the server's, with this tab's later edits.

/** @import { Operation } from "./outbox.js" */
/** @import { Kind } from "./server.js" */
import { element, hueOf, quiet, tag } from "../../report/scripts/elements.js";
import { newId, operationsAfter } from "./outbox.js";
import { server } from "./server.js";

const NO_BOXES = { right: 0, wrong: 0, sure: 0, weak: 0 };

/** Every class by its id, and by the ids that were merged into it. */
export function kindsById() {
  const { classes, aliases, revision } = server.state;
  const byId = new Map(classes.map((kind) => [kind.id, kind]));
  for (const each of operationsAfter(revision)) {
    if (each.op === "drop_class") byId.delete(each.id);
    if (each.op !== "name_class") continue;
    const position = Math.max(-1, ...[...byId.values()].map((kind) => kind.position)) + 1;
    byId.set(each.id, {
      id: each.id,
      position,
      ...NO_BOXES,
      ...byId.get(each.id),
      name: each.name,
      is_group: false,
    });
  }
  for (const [id, meant] of Object.entries(aliases)) {
    const kind = byId.get(meant);
    if (kind) byId.set(id, kind);
  }
  return byId;
}

export const allKinds = () => [...new Set(kindsById().values())];

/** In the order of their keys. */
export const namedKinds = () => allKinds().filter((kind) => !kind.is_group);

/** @param {Kind} kind */
export const colourOf = (kind) => hueOf(kind.position);

/** @param {string} name */
export const tidied = (name) => name.trim().replace(/\s+/g, " ").toWellFormed();

/**
 * The id of the class of this name, and the operations that make it if there is none.
 * @type {(name: string) => [string, Operation[]]}
 */
export function kindNamed(name) {
  const id = namedKinds().find((kind) => kind.name === name)?.id;
  const made = newId("c");
  return id ? [id, []] : [made, [{ op: "name_class", id: made, name }]];
}

/**
 * Replaces the children only if `key` has changed, so that a click or the focus survives a poll.
 * @type {(parent: HTMLElement, key: unknown, children: () => Node[]) => void}
 */
export function fill(parent, key, children) {
  const text = JSON.stringify(key);
  if (parent.dataset.key !== text) parent.replaceChildren(...children());
  parent.dataset.key = text;
}

/** @type {(key: string, name: string, colour: string, note: string, isCurrent: boolean, choose: () => void) => HTMLElement} */
export function classRow(key, name, colour, note, isCurrent, choose) {
  const properties = { className: "class", title: name, ariaPressed: String(isCurrent), onclick: choose };
  const parts = [element("kbd", { ariaHidden: "true" }, key), tag(name, colour), quiet(note)];
  return element("li", {}, element("button", properties, ...parts));
}

/** @param {number} place */
export const keyOf = (place) => (place < 9 ? String(place + 1) : "");
