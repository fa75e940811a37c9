// The boxes on the editor's stage. Up to a few hundred in sight are elements with names, and more are painted.

import { byId, element, find } from "./elements.js";
import { MOST_ELEMENTS, overlap, paintMarks, placed } from "./geometry.js";
/** @import { Drawn, Look } from "./host.js" */
import { host } from "./host.js";
import { numbersBelow } from "./numbers.js";
import { camera, sight, stage } from "./stage.js";

const canvas = find(HTMLCanvasElement, "crowd");
/** @type {{boxes: Drawn[], selected: Set<number>, hovered: number | undefined}} Boxes go by their places. */
const scene = { boxes: [], selected: new Set(), hovered: undefined };
/** @type {Map<number, HTMLElement>} */
let elements = new Map();
/** @type {HTMLElement | null} Stands for a painted box under the pointer. */
let standIn = null;
let frame = 0;

/** @type {(place: number, look: (drawn: Drawn) => Look) => HTMLElement} */
function boxElement(place, look) {
  const { box } = scene.boxes[place];
  const { name, colour, state } = look(scene.boxes[place]);
  const isSelected = scene.selected.has(place);
  const style = { ...placed(box, [0, 0, camera.width, camera.height]), "--group": colour };
  const handles = numbersBelow(isSelected && scene.selected.size === 1 ? 8 : 0).map(() => element("i", {}));
  const className = ["drawn", isSelected && "selected", state].filter(Boolean).join(" ");
  return element("span", { className, style }, ...handles, element("bdi", {}, name));
}

/** @type {(places: number[], look: (drawn: Drawn) => Look) => void} */
function paint(places, look) {
  const [ratio, { scale, x, y }] = [devicePixelRatio, camera];
  Object.assign(canvas, { width: ratio * stage.clientWidth, height: ratio * stage.clientHeight });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.setTransform(ratio * scale, 0, 0, ratio * scale, ratio * x, ratio * y);
  context.lineWidth = 1 / scale;
  const marks = places.map((place) => {
    const drawn = scene.boxes[place];
    return { box: drawn.box, colour: scene.selected.has(place) ? "white" : look(drawn).colour };
  });
  paintMarks(context, marks);
}

function placesInSight() {
  const view = sight();
  return numbersBelow(scene.boxes.length).filter((place) => overlap(scene.boxes[place].box, view));
}

function draw() {
  cancelAnimationFrame(frame);
  const look = host.looks();
  let places = scene.boxes.length > MOST_ELEMENTS ? placesInSight() : numbersBelow(scene.boxes.length);
  canvas.hidden = places.length <= MOST_ELEMENTS;
  if (!canvas.hidden) {
    paint(places, look);
    places = scene.selected.size > MOST_ELEMENTS ? [] : [...scene.selected];
  }
  elements = new Map(places.map((place) => [place, boxElement(place, look)]));
  scene.hovered = undefined;
  byId("sheet-boxes").replaceChildren(...elements.values());
}

/** A crowd is drawn once a frame, however often the pointer or the wheel moves. */
function drawSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

/** @type {(boxes: Drawn[], selected: Set<number>) => void} */
export function drawBoxes(boxes, selected) {
  Object.assign(scene, { boxes, selected });
  if (boxes.length > MOST_ELEMENTS) drawSoon();
  else draw();
}

/** @param {number | undefined} place */
export function hoverOver(place) {
  if (place === scene.hovered) return;
  scene.hovered = place;
  standIn?.remove();
  stage.querySelector(".hovered")?.classList.remove("hovered");
  if (place === undefined || !scene.boxes[place]) return;
  standIn = elements.has(place) ? null : byId("sheet-boxes").appendChild(boxElement(place, host.looks()));
  (standIn ?? elements.get(place))?.classList.add("hovered");
}

stage.addEventListener("camera", () => scene.boxes.length > MOST_ELEMENTS && drawSoon());
