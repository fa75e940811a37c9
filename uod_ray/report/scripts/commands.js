// The commands that the page shows: quoted for a shell, and good from any folder.

import { data } from "./data.js";
import { element, findAll } from "./elements.js";
import { isWindows, placeOf } from "./places.js";

/**
 * One word for a POSIX shell. On Windows it is for both cmd and PowerShell, or else for PowerShell.
 * @param {string} word
 */
export function quoted(word, onWindows = isWindows) {
  if (!onWindows) return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`;
  if (/^[\w:\\/.-]+$/.test(word)) return word;
  return /["$%`!\u201c-\u201e]|\\$/.test(word)
    ? `'${word.replace(/['\u2018-\u201b]/g, "$&$&")}'`
    : `"${word}"`;
}

export const runWord = () => placeOf("run") ?? "RUN";

/** With the backbone as it lies now: the run knows only where it was. */
export const backboneFlags = () =>
  data.settings.hasOwnBackbone ? ["--set", `dino.model=${placeOf("backbone") ?? "BACKBONE"}`] : [];

/**
 * Shows `uod-ray` with these arguments in the element of this id, if the page has one.
 * @param {string} id
 * @param {string[]} words
 */
export function showCommand(id, words) {
  // A line must not break after a flag's hyphens.
  const parts = words.map((word) => (word.startsWith("--") ? element("span", {}, word) : quoted(word)));
  document.getElementById(id)?.replaceChildren("uod-ray", ...parts.flatMap((part) => [" ", part]));
}

for (const command of findAll(HTMLElement, ".command")) {
  const copy = element("button", { className: "link copy" }, "Copy");
  copy.onclick = async () => {
    getSelection()?.selectAllChildren(command);
    try {
      await navigator.clipboard.writeText(command.textContent ?? "");
      copy.textContent = "Copied";
      setTimeout(() => copy.replaceChildren("Copy"), 1500);
    } catch {
      // Where the browser refuses, the command is at least selected.
    }
  };
  command.after(copy);
}
