// The squares of a very large image that are in sight, at the resolution that the zoom needs.

/** @import { Box, RunImage } from "./run.js" */
import { data } from "./data.js";
import { element } from "./elements.js";
import { overlap, placed, wholeOf } from "./geometry.js";
import { fileUrl } from "./pieces.js";

/**
 * `holder` covers the image, of which `sight` is shown at `scale`.
 * @type {(holder: HTMLElement, image: RunImage, sight: Box, scale: number) => void}
 */
export function showCloseups(holder, image, sight, scale) {
  const reduction = 2 ** Math.max(Math.floor(-Math.log2(scale)), 0);
  const wanted = (data.closeups[image.row] ?? []).filter(
    (each) => each.reduction === reduction && overlap(each.box, sight),
  );
  const present = new Map([...holder.children].map((square) => [square.getAttribute("src"), square]));
  const squares = wanted.map(({ box, file }) => {
    const [src, style] = [fileUrl(file), placed(box, wholeOf(image))];
    return present.get(src) ?? element("img", { className: "sharp", alt: "", draggable: false, src, style });
  });
  holder.replaceChildren(...squares);
}
