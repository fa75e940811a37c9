// Images and crops with their boxes, from the thumbnails or from something sharper.

/** @import { Drawn } from "./drafts.js" */
/** @import { Child } from "./elements.js" */
/** @import { Mark } from "./geometry.js" */
/** @import { Box, Found, RunImage } from "./run.js" */
import { appearances, colourOf } from "./classes.js";
import { data } from "./data.js";
import { element, svgElement } from "./elements.js";
import { MOST_ELEMENTS, paintMarks, placed, wholeOf } from "./geometry.js";
import { outlinePath } from "./masks.js";
import { percent } from "./numbers.js";
import { fileUrl } from "./pieces.js";
import { originalUrl, urlPath } from "./places.js";
import { showsMasks } from "./shown.js";

export const THUMBNAIL_SIDE = 400;
export const CROWDED_FROM = 7;
const LARGE_SIDE = 1600;

/** @param {Box} box */
export const aspectOf = ([x0, y0, x1, y1]) => Math.max(x1 - x0, 1) / Math.max(y1 - y0, 1);

/** @param {RunImage} image */
export const longSide = (image) => Math.max(image.width, image.height);

/** @type {(objects: Found[]) => Mark[]} */
export function marksOf(objects) {
  const withMasks = showsMasks();
  return objects.map(({ box, group, mask }) => ({
    box,
    colour: colourOf(group),
    mask: withMasks ? mask : "",
  }));
}

/** @type {(boxes: Drawn[]) => Mark[]} */
export function draftMarks(boxes) {
  const look = appearances();
  return boxes.map(({ box, kind }) => ({ box, colour: look(kind).colour }));
}

/**
 * The part `view` of an image's thumbnail. The style sheet fits it into a picture, or fills a crop with it.
 * @type {(className: string, image: RunImage, view: Box, overlays: Child[]) => HTMLElement}
 */
function framed(className, image, view, overlays) {
  const [style, src] = [placed(wholeOf(image), view), urlPath(image.thumbnail)];
  const thumbnail = element("img", { loading: "lazy", decoding: "async", alt: "", style, src });
  const frame = element("span", { className: "frame" }, thumbnail, ...overlays);
  return element("span", { className, style: { "--aspect": String(aspectOf(view)) } }, frame);
}

/** @param {{image: RunImage, box: Box}} object */
export const crop = ({ image, box }) => framed("crop", image, box, []);

/** @param {number} cell */
function sheetCell(cell) {
  if (!data.sheet || cell < 0) return null;
  const { file, columns } = data.sheet;
  const [left, top] = [percent(-(cell % columns)), percent(-Math.floor(cell / columns))];
  const style = { width: percent(columns), left, top };
  const sharp = element("img", { className: "cell", alt: "", style, src: fileUrl(file) });
  sharp.onerror = () => sharp.remove();
  return sharp;
}

/**
 * An object in the square `view` around it, with the sharper `cell` of the sheet on top if it has one.
 * @type {(object: Found, view: Box, cell: number) => HTMLElement}
 */
export function cropInContext({ image, box }, view, cell) {
  const spot = element("span", { className: "spot", style: placed(box, view) });
  return framed("crop", image, view, [sheetCell(cell), spot]);
}

/** @type {(image: RunImage, side: number) => (mask: string) => string} */
const outliner = (image, side) => (mask) =>
  outlinePath(mask, image.height, Math.ceil(longSide(image) / side));

/** @type {(image: RunImage, marks: Mark[], side: number) => HTMLElement[]} */
function asCanvas(image, marks, side) {
  const scale = side / longSide(image);
  const [width, height] = [Math.ceil(scale * image.width), Math.ceil(scale * image.height)];
  const canvas = element("canvas", { className: "crowd", width, height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.scale(width / image.width, height / image.height);
  context.lineWidth = (side > THUMBNAIL_SIDE ? 2 : 1) / scale;
  paintMarks(context, marks, outliner(image, side));
  context.setLineDash([3 / scale, 3 / scale]);
  const labelled = image.truth.map((box) => ({ box, colour: "white" }));
  paintMarks(context, labelled);
  return [canvas];
}

/** @type {(image: RunImage, marks: Mark[], side: number) => Child[]} */
function asElements(image, marks, side) {
  const [whole, outlineOf] = [wholeOf(image), outliner(image, side)];
  const outlines = svgElement("svg", { class: "masks", viewBox: whole.join(" "), "aria-hidden": true });
  for (const { mask, colour } of marks) {
    if (mask) outlines.append(svgElement("path", { d: outlineOf(mask), stroke: colour }));
  }
  const found = marks.map(({ box, colour, mask }) =>
    element("span", {
      className: mask ? "box masked" : "box",
      style: { ...placed(box, whole), "--group": colour },
    }),
  );
  const labelled = image.truth.map((box) =>
    element("span", { className: "truth", style: placed(box, whole) }),
  );
  return [outlines.hasChildNodes() && outlines, ...found, ...labelled];
}

/**
 * A whole image with its labelled boxes and these marks, for a place of about `side` pixels.
 * @type {(image: RunImage, marks: Mark[], side?: number) => HTMLElement}
 */
export function picture(image, marks, side = THUMBNAIL_SIDE) {
  const overlays = marks.length + image.truth.length > MOST_ELEMENTS ? asCanvas : asElements;
  const className = marks.length < CROWDED_FROM ? "picture" : "picture crowded";
  return framed(className, image, wholeOf(image), overlays(image, marks, side));
}

/** @type {(src: string) => Promise<HTMLImageElement | null>} */
function loadPicture(src) {
  return new Promise((resolve) => {
    const loaded = element("img", { className: "sharp", alt: "", draggable: false, src });
    loaded.onload = () => resolve(loaded);
    loaded.onerror = () => resolve(null);
  });
}

/**
 * The sharpest picture that is known to show `image` as the run saw it, or null if that is the thumbnail.
 * @param {RunImage} image
 */
export async function sharpPicture(image) {
  if (longSide(image) <= THUMBNAIL_SIDE) return null;
  const preview = data.previews[image.row] && fileUrl(data.previews[image.row]);
  const isShowable = image.hasOriginal && /\.(jpe?g|jfif|png|webp|gif|bmp|avif)$/i.test(image.name);
  const original = isShowable && originalUrl(image.name);
  // A preview is certain to be upright. Browsers agree with us on that only for JPEG.
  const originalFirst = longSide(image) > data.previewSide && /\.jpe?g$/i.test(image.name);
  for (const url of originalFirst ? [original, preview] : [preview, original]) {
    const loaded = url ? await loadPicture(url) : null;
    const fits = loaded?.naturalWidth === image.width && loaded.naturalHeight === image.height;
    if (loaded && (fits || url === preview)) return loaded;
  }
  return null;
}

/**
 * A large `picture`, which turns sharp once that has loaded.
 * @type {(image: RunImage, marks: Mark[]) => HTMLElement}
 */
export function largePicture(image, marks) {
  const large = picture(image, marks, LARGE_SIDE);
  sharpPicture(image).then((sharp) => sharp && large.querySelector("img")?.after(sharp));
  return large;
}
