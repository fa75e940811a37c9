// Where the run and its images lie, worked out from the page's own address. places.py says what is stored.

import { data } from "./data.js";
import { runScript } from "./pieces.js";

/** @typedef {"run" | "images" | "root" | "backbone"} Role */

const isOnDisk = location.protocol === "file:";
export const isWindows = isOnDisk && (location.host !== "" || /^\/[a-z]:\//i.test(location.pathname));

/** @type {Record<string, string>} */
const privatePlaces = {};
Object.assign(window, { uodPlaces: (/** @type {object} */ places) => Object.assign(privatePlaces, places) });

export async function loadPlaces() {
  if (data.places.file) await runScript(data.places.file);
}

/** @param {string} path */
export const urlPath = (path) => path.toWellFormed().split("/").map(encodeURIComponent).join("/");

/** @param {URL} url */
function pathOf({ host, pathname }) {
  const escaped = pathname.replace(/(?<=.)\/$/, "").replace(/%(?![0-9a-f]{2})/gi, "%25");
  try {
    const path = decodeURIComponent(escaped);
    return isWindows ? (host ? `//${host}${path}` : path.slice(1)).replaceAll("/", "\\") : path;
  } catch {
    return `file://${escaped}`; // The commands take a path that is not UTF-8 in this form.
  }
}

/** @param {string} way */
const besideUrl = (way) => new URL(`./${urlPath(way)}/`, location.href);

/**
 * A path or an address for a command, or null where this copy of the page cannot know it.
 * @param {Role} role
 */
export function placeOf(role) {
  const stored = data.places.public[role] ?? privatePlaces[role];
  const way = role === "run" ? "." : data.places.beside[role];
  return stored ?? (way && isOnDisk ? pathOf(besideUrl(way)) : null);
}

/**
 * The address of the file of this name among the run's images, if they are on this disk.
 * @param {string} name
 */
export function originalUrl(name) {
  if (!isOnDisk) return null;
  if (data.places.beside.root) return besideUrl(data.places.beside.root) + urlPath(name);
  if (!privatePlaces.root) return null;
  const root = isWindows ? `/${privatePlaces.root.replaceAll("\\", "/")}` : privatePlaces.root;
  return `file://${urlPath(`${root}/${name}`).replace(/^\/(\w)%3A/, "/$1:")}`;
}
