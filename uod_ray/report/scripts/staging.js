// The report's pictures on the stage: the thumbnail at once, and then whatever is sharper.

/** @import { RunImage } from "./run.js" */
import { showCloseups } from "./closeups.js";
import { byId, element } from "./elements.js";
import { longSide, sharpPicture, THUMBNAIL_SIDE } from "./pictures.js";
import { urlPath } from "./places.js";
import { camera, frameImage, sight, stage } from "./stage.js";

/** @type {RunImage | null} */
let staged = null;

/** @param {RunImage} image */
export async function stageImage(image) {
  staged = image;
  const thumbnail = element("img", { alt: "", draggable: false, src: urlPath(image.thumbnail) });
  byId("sheet-pictures").replaceChildren(thumbnail);
  byId("blur-note").hidden = byId("original-switch").hidden = true;
  frameImage(image);
  const sharp = await sharpPicture(image);
  if (staged !== image) return;
  if (sharp) byId("sheet-pictures").append(sharp);
  byId("blur-note").hidden = Boolean(sharp) || longSide(image) <= 1.5 * THUMBNAIL_SIDE;
  // A browser may turn or shade an original otherwise than the run did, and a page cannot read its pixels.
  byId("original-switch").hidden = !sharp;
}

stage.addEventListener("camera", () => {
  if (staged) showCloseups(byId("sheet-closeups"), staged, sight(), camera.scale);
});
