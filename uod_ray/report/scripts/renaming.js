// The fields in which classes are renamed, and Undo for them.

/** @import { Kind } from "./classes.js" */
/** @import { Entries } from "./state.js" */
import { keptKey, modelClasses, nameKey, nameOf, tidied } from "./classes.js";
import { draftedKinds } from "./drafts.js";
import { byId, element, findAll, isInside } from "./elements.js";
import { groups } from "./run.js";
import { state, UndoStack } from "./state.js";

const renames = new UndoStack();
const toast = byId("merged");
const runKinds = [...groups, ...modelClasses];
const runIds = new Set(runKinds.map(({ id }) => id));

/** @type {HTMLInputElement | null} The field in which a name is half typed. */
let typedIn = null;

/** @param {HTMLInputElement} field */
export const isBeingTyped = (field) => field === typedIn;

/** Whether any name is half typed. */
export const isTyping = () => typedIn !== null;

/** @param {Kind} kind */
const leaderKey = (kind) => `follows:${kind.id}`;

/**
 * Every class that goes by this name.
 * @param {string} name
 */
export const kindsNamed = (name) => [...runKinds, ...draftedKinds()].filter((kind) => nameOf(kind) === name);

/**
 * The drafts' classes that are this group under another id: typed by hand, or from before the last `learn`.
 * Where several groups share the name, these are the ones that have followed this group before.
 * @param {Kind} group
 */
function followersOf(group) {
  const namesakes = kindsNamed(nameOf(group));
  const isAlone = namesakes.every(({ id }) => id === group.id || !runIds.has(id));
  return namesakes.filter(
    (kind) => !runIds.has(kind.id) && (isAlone || state.get(leaderKey(kind)) === group.id),
  );
}

/**
 * A field that changes the state with each letter. All that is typed in one go is one step of Undo.
 * @param {() => {name: string, changesFor: (typed: string) => Entries}} begin Called before the first letter.
 */
function nameField(begin) {
  const field = element("input", { className: "name", autocomplete: "off" });
  /** @type {ReturnType<typeof begin>} */
  let renaming;
  let taken = new Set();
  field.oninput = () => {
    const continues = isBeingTyped(field);
    if (!continues) {
      renaming = begin();
      taken = new Set([...runKinds, ...draftedKinds()].map(nameOf));
    }
    typedIn = field;
    renames.change(renaming.changesFor(field.value), continues);
  };
  field.onchange = field.onblur = () => {
    if (!isBeingTyped(field)) return;
    typedIn = null;
    state.change(new Map()); // The views may now rearrange what has merged.
    const name = tidied(field.value);
    if (name === renaming.name || !taken.has(name)) return;
    toast.children[0].textContent = `Merged ${renaming.name} into ${name}.`;
    toast.hidden = false;
  };
  return field;
}

/**
 * Renames one group. Emptied, it gives the default name back.
 * @param {Kind} group
 */
export const groupField = (group) =>
  nameField(() => {
    const followers = followersOf(group);
    /** @param {string} typed */
    const changesFor = (typed) => {
      const changes = new Map([[nameKey(group), typed]]);
      for (const kind of followers) {
        changes.set(nameKey(kind), tidied(typed) || group.defaultName).set(leaderKey(kind), group.id);
      }
      return changes;
    };
    return { name: nameOf(group), changesFor };
  });

/**
 * Renames all that has the name of `kind`. Emptied, it leaves the name as it was.
 * @param {Kind} kind
 */
export const classField = (kind) =>
  nameField(() => {
    const name = nameOf(kind);
    const keys = kindsNamed(name).map(nameKey);
    return { name, changesFor: (typed) => new Map(keys.map((key) => [key, tidied(typed) || name])) };
  });

/** @type {(group: Kind, isKept: boolean) => void} */
export const setKept = (group, isKept) => renames.change(new Map([[keptKey(group), isKept]]));

/** @param {"undo" | "redo"} way */
function travel(way) {
  typedIn = null;
  renames[way]();
}

addEventListener("keydown", (event) => {
  const key = (event.ctrlKey || event.metaKey) && event.key?.toLowerCase();
  // The editor and the search field have an Undo of their own.
  if ((key !== "z" && key !== "y") || isInside(event.target, "dialog, [type=search], [type=number]")) return;
  event.preventDefault();
  travel(key === "y" || event.shiftKey ? "redo" : "undo");
});
findAll(HTMLButtonElement, "button", toast)[0].onclick = () => travel("undo");

const hideToast = () => {
  toast.hidden = true;
};
state.subscribe((_, isOurs) => {
  hideToast();
  if (!isOurs) typedIn = null;
});
addEventListener("hashchange", hideToast);
