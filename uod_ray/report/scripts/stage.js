// The editor's picture, and the zoom and pan that map its pixels to the screen's.

const stage = byId("stage");
const sheet = byId("sheet");
const STAGE_MARGIN = 24;
const MOST_SCALE = 32;
const camera = { image: null, scale: 1, x: 0, y: 0, isFitted: true };

function fittingScale() {
  const { width, height } = camera.image;
  const room = (side) => Math.max(side - 2 * STAGE_MARGIN, 1);
  return Math.min(room(stage.clientWidth) / width, room(stage.clientHeight) / height);
}

/** Keeps part of the picture in the middle of the stage. It is sized and not scaled, so lines stay thin. */
function moveCamera(scale, x, y, isFitted = false) {
  const [width, height] = [scale * camera.image.width, scale * camera.image.height];
  const within = (start, side, room) => clamp(start, room / 2 - side, room / 2);
  [x, y] = [within(x, width, stage.clientWidth), within(y, height, stage.clientHeight)];
  Object.assign(camera, { scale, x, y, isFitted });
  Object.assign(sheet.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
  byId("zoom-fit").textContent = `${Math.round(100 * scale)}%`;
}

function centreOn([x0, y0, x1, y1], scale, isFitted) {
  const [x, y] = [stage.clientWidth - scale * (x0 + x1), stage.clientHeight - scale * (y0 + y1)];
  moveCamera(scale, x / 2, y / 2, isFitted);
}

const fitStage = () => centreOn(wholeOf(camera.image), fittingScale(), true);
const panBy = (dx, dy) => moveCamera(camera.scale, camera.x + dx, camera.y + dy);

/** The point of the stage at `x`, `y` stays where it is. */
function zoomBy(factor, [x, y] = [stage.clientWidth / 2, stage.clientHeight / 2]) {
  const least = fittingScale();
  const scale = Math.min(camera.scale * factor, Math.max(MOST_SCALE, 4 * least));
  if (scale <= least) return fitStage();
  const grown = scale / camera.scale;
  moveCamera(scale, x - (x - camera.x) * grown, y - (y - camera.y) * grown);
}

function zoomTo(box) {
  const scale = Math.min(stage.clientWidth / (box[2] - box[0]), stage.clientHeight / (box[3] - box[1])) / 2.5;
  if (scale > fittingScale()) centreOn(box, Math.min(scale, MOST_SCALE));
}

function onStage({ clientX, clientY }) {
  const { left, top } = stage.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

const inImage = ([x, y]) => [(x - camera.x) / camera.scale, (y - camera.y) / camera.scale];

/** Pans if need be, so that the middle of `box` can be seen. */
function bringIntoSight(box) {
  const [x, y] = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
  const [[left, top], [right, bottom]] = [inImage([0, 0]), inImage([stage.clientWidth, stage.clientHeight])];
  if (x < left || x > right || y < top || y > bottom) centreOn(box, camera.scale);
}

async function stageImage(image) {
  camera.image = image;
  byId("sheet-pictures").replaceChildren(element("img", { alt: "", draggable: false, src: image.thumbnail }));
  byId("blur-note").hidden = byId("original-switch").hidden = true;
  fitStage();
  const sharp = await sharpPicture(image);
  if (camera.image !== image) return;
  if (sharp) byId("sheet-pictures").append(sharp);
  byId("blur-note").hidden = Boolean(sharp) || longSide(image) <= 1.5 * THUMBNAIL_SIDE;
  // A browser may turn or shade an original otherwise than the run did, and a page cannot read its pixels.
  byId("original-switch").hidden = !sharp;
}

stage.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    // A pinch on a touchpad comes as a wheel with Ctrl, in far smaller steps.
    zoomBy(Math.exp(-clamp(pixels * (event.ctrlKey ? 0.01 : 0.002), -0.5, 0.5)), onStage(event));
  },
  { passive: false },
);
new ResizeObserver(() => camera.image && stage.clientWidth && camera.isFitted && fitStage()).observe(stage);
byId("zoom-in").onclick = () => zoomBy(1.5);
byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
byId("zoom-fit").onclick = fitStage;
