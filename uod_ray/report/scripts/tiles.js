// An image in a list.

/** @import { Child } from "./elements.js" */
/** @import { RunImage } from "./run.js" */
import { draftOf, progressBadge } from "./drafts.js";
import { element } from "./elements.js";
import { outcomeBadge } from "./figures.js";
import { counted } from "./numbers.js";
import { draftMarks, picture } from "./pictures.js";

/**
 * A picture above its file's name and one more line.
 * @type {(image: RunImage, drawn: HTMLElement, onclick: () => void, line: Child[]) => HTMLElement}
 */
export function tile(image, drawn, onclick, line) {
  const name = element("span", { className: "file" }, element("bdi", {}, image.name));
  return element(
    "button",
    { className: "tile", title: image.name, onclick },
    drawn,
    element("span", { className: "line" }, name, progressBadge(image), outcomeBadge(image)),
    element("span", { className: "line quiet" }, ...line),
  );
}

/**
 * With the boxes that the editor would show.
 * @type {(image: RunImage, onclick: () => void) => HTMLElement}
 */
export function draftTile(image, onclick) {
  const { boxes, done } = draftOf(image);
  const none = done ? "Nothing here" : "No box";
  const count = boxes.length ? counted(boxes.length, "box", "boxes") : none;
  return tile(image, picture(image, draftMarks(boxes)), onclick, [count]);
}
