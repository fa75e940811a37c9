// A sentence that shows for a moment.

import { byId } from "../../report/scripts/elements.js";

let timer = 0;

/** @param {string} text */
export function toast(text) {
  const place = byId("toast");
  Object.assign(place, { textContent: text, hidden: false });
  clearTimeout(timer);
  timer = setTimeout(() => Object.assign(place, { hidden: true }), 2000 + 50 * text.length);
}

// Most requests have nothing better to do with a failure than to tell the user.
addEventListener("unhandledrejection", (event) => {
  if (event.reason?.name === "Error") {
    event.preventDefault();
    toast(event.reason.message);
  }
});
