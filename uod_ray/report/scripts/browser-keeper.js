// Keeps the state in the browser's own storage, which its tabs share.

/** @import { Entries, Keeper } from "./state.js" */

/**
 * The texts whose keys start with `prefix`, by the rest of the key. None where the browser refuses storage.
 * @param {string} prefix
 * @returns {Map<string, string>}
 */
export function storedTexts(prefix) {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(prefix));
    return new Map(keys.sort().map((key) => [key.slice(prefix.length), localStorage.getItem(key) ?? "null"]));
  } catch {
    return new Map(); // The user is told at the first change.
  }
}

/**
 * @param {string} run
 * @returns {Keeper}
 */
export function browserKeeper(run) {
  const prefix = `uod-ray:run:${run}:`;
  /** @type {Map<string, string>} What this page last read or wrote. */
  const seen = new Map();

  /** @returns {Entries} */
  function news() {
    const changed = [...storedTexts(prefix)].filter(([key, text]) => seen.get(key) !== text);
    for (const [key, text] of changed) seen.set(key, text);
    return new Map(changed.map(([key, text]) => [key, JSON.parse(text)]));
  }

  return {
    load: async () => news(),

    async save(changes) {
      try {
        for (const [key, value] of changes) {
          const text = JSON.stringify(value);
          localStorage.setItem(prefix + key, text);
          seen.set(key, text);
        }
      } catch {
        throw new Error(
          "This browser does not keep your boxes and names. Save them before you close or reload the page.",
        );
      }
    },

    watch(listener) {
      const report = () => {
        const changes = news();
        if (changes.size) listener(changes);
      };
      addEventListener("storage", report);
      // A page that Back brings out of the browser's cache has missed those events.
      addEventListener("pageshow", report);
    },
  };
}
