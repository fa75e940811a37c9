// A box as a square picture, with some of what lies around it.

/** @import { Box } from "../../report/scripts/run.js" */
/** @import { Shape } from "./server.js" */
import { element } from "../../report/scripts/elements.js";
import { placed } from "../../report/scripts/geometry.js";
import { ask, pictureUrl } from "./server.js";

/** @typedef {Shape & {width: number, height: number}} Tile With the size of its image. */

const CONTEXT = 1.5;
const SIDE = 256;

/** @type {(request: {show: string, kind?: string, like?: string, sample?: number}) => Promise<Tile[]>} */
export async function fetchTiles(request) {
  /** @type {[string, number, Box, string, Shape["verdict"], number, number, number][]} */
  const rows = await ask("tiles", request);
  return rows.map(([id, image, box, kind, verdict, score, width, height]) => ({
    id,
    image,
    box,
    kind,
    verdict,
    score,
    width,
    height,
  }));
}

/**
 * The square that is shown. It stays inside the image as far as it can.
 * @type {(tile: Tile) => Box}
 */
export function viewOf({ box, width, height }) {
  const side = Math.min(
    Math.ceil(CONTEXT * Math.max(box[2] - box[0], box[3] - box[1], 12)),
    Math.max(width, height),
  );
  const [x, y] = [width, height].map((length, axis) => {
    const start = (box[axis] + box[axis + 2] - side) / 2;
    return Math.round(side > length ? (length - side) / 2 : Math.min(Math.max(start, 0), length - side));
  });
  return [x, y, x + side, y + side];
}

/** @type {(tile: Tile, colour: string) => HTMLElement} */
export function shot(tile, colour) {
  const view = viewOf(tile);
  const part = [
    Math.max(view[0], 0),
    Math.max(view[1], 0),
    Math.min(view[2], tile.width),
    Math.min(view[3], tile.height),
  ];
  const picture = element("img", {
    alt: "",
    draggable: false,
    src: pictureUrl(tile.image, SIDE, part),
    style: placed(part, view),
  });
  const own = element("span", { className: "own", style: placed(tile.box, view) });
  return element("span", { className: "shot", style: { "--group": colour } }, picture, own);
}
