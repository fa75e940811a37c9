// What the user calls each group or class, and whether it is exported.
//
// A box refers to its class by an id, and never by its name. So a new name reaches every box at once, also those
// that Undo brings back. Classes of one name are exported as one.

/** @import { Group } from "./run.js" */
import { data } from "./data.js";
import { hueOf, tag } from "./elements.js";
import { groupId, groups, UNGROUPED } from "./run.js";
import { state } from "./state.js";

/** @typedef {{id: string, defaultName: string}} Kind A group, a model's class, or a class typed in the editor. */

/** @param {Kind} kind */
export const nameKey = (kind) => `name:${kind.id}`;

/** @param {Kind} kind */
export const keptKey = (kind) => `kept:${kind.id}`;

/**
 * With its spaces tidied as `export` does, so that the two agree on which names are the same.
 * @param {string} name
 */
export const tidied = (name) => name.trim().replace(/\s+/g, " ");

/** @param {Kind} kind */
export const typedName = (kind) => String(state.get(nameKey(kind)) ?? "");

/** @param {Kind} kind */
export const nameOf = (kind) => tidied(typedName(kind)) || kind.defaultName;

/** @param {Kind} kind */
export const isKept = (kind) => state.get(keptKey(kind)) !== false;

/** @param {Group} group */
export const isNamed = (group) => Boolean(group.label || tidied(typedName(group)));

/** @type {Kind[]} The model's classes by number, whether it has found them or not. */
export const modelClasses = data.classes.flatMap((name, number) =>
  name ? [{ id: groupId(number), defaultName: name }] : [],
);

/** The classes that an export would have: a map from each name to its groups. */
export const exportedClasses = () => Map.groupBy(groups.filter(isKept), nameOf);

/** @param {{number: number}} group */
export const colourOf = ({ number }) => (number === UNGROUPED ? "oklch(0.65 0 0)" : hueOf(number));

/** @type {Map<string, number>} */
const otherNumbers = new Map();

/**
 * A class has the colour of its group, or else one that no group has.
 * @param {string} name
 */
export function classColour(name) {
  const group = groups.find((each) => each.number !== UNGROUPED && nameOf(each) === name);
  if (group) return colourOf(group);
  const number = otherNumbers.get(name) ?? groups.length + otherNumbers.size;
  otherNumbers.set(name, number);
  return colourOf({ number });
}

/** A function that gives a class's name and colour, and looks each up once: for use on many boxes. */
export function appearances() {
  /** @type {Map<string, {name: string, colour: string}>} */
  const known = new Map();
  return (/** @type {Kind} */ kind) => {
    const found = known.get(kind.id) ?? { name: nameOf(kind), colour: classColour(nameOf(kind)) };
    known.set(kind.id, found);
    return found;
  };
}

/** @param {Group} group */
export const groupTag = (group) => tag(nameOf(group), colourOf(group));
