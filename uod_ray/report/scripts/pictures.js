// Images and crops with their boxes, from the thumbnails or from something sharper.

const THUMBNAIL_SIDE = 400;
const CROWDED_FROM = 7;

const aspectOf = ([x0, y0, x1, y1]) => Math.max(x1 - x0, 1) / Math.max(y1 - y0, 1);
const wholeOf = (image) => [0, 0, image.width, image.height];
const longSide = (image) => Math.max(image.width, image.height);

/** The style that puts `box` in an element which shows `view`, both in the pixels of one image. */
function placed([x0, y0, x1, y1], [left, top, right, bottom]) {
  const [width, height] = [right - left, bottom - top];
  return {
    left: percent((x0 - left) / width),
    top: percent((y0 - top) / height),
    width: percent((x1 - x0) / width),
    height: percent((y1 - y0) / height),
  };
}

/** The part `view` of an image's thumbnail. The style sheet fits it into a picture, or fills a crop with it. */
function framed(className, image, view, overlays = []) {
  const style = placed(wholeOf(image), view);
  const thumbnail = element("img", { loading: "lazy", decoding: "async", alt: "", style, src: image.thumbnail });
  const frame = element("span", { className: "frame", style: { "--aspect": aspectOf(view) } }, thumbnail, ...overlays);
  return element("span", { className }, frame);
}

const crop = (object) => framed("crop", object.image, object.box);

/** An object in the square `view` around it, with the sharper `cell` of the sheet on top if it has one. */
function cropInContext({ image, box }, view, cell) {
  const { file, columns } = data.sheet ?? {};
  const style = { width: percent(columns), left: percent(-(cell % columns)), top: percent(-Math.floor(cell / columns)) };
  const sharp = file && cell >= 0 && element("img", { className: "cell", alt: "", style, src: fileUrl(file) });
  if (sharp) sharp.onerror = () => sharp.remove();
  return framed("crop", image, view, [sharp, element("span", { className: "spot", style: placed(box, view) })]);
}

/** A whole image with its labelled boxes and the `shown` objects, for a place of about `side` pixels. */
function picture(image, shown, side = THUMBNAIL_SIDE) {
  const whole = wholeOf(image);
  const masked = showing.masks ? shown.filter(({ mask }) => mask) : [];
  const labelled = image.truth.map((box) => element("span", { className: "truth", style: placed(box, whole) }));
  const found = shown.map(({ box, group, mask }) =>
    element("span", {
      className: mask && showing.masks ? "box masked" : "box",
      style: { ...placed(box, whole), "--group": colourOf(group) },
    }),
  );
  const className = shown.length < CROWDED_FROM ? "picture" : "picture crowded";
  return framed(className, image, whole, [masked.length && outlines(image, masked, side), ...found, ...labelled]);
}

/** Where the original may be: as the run recorded it, or first at the same place beside a run that has moved. */
function originalUrls({ uri }) {
  const isLocal = location.protocol === "file:" && /^(\/(?!\/)|[a-z]:[\\/])/i.test(uri ?? "");
  if (!isLocal || !/\.(jpe?g|jfif|png|webp|gif|bmp|avif)$/i.test(uri)) return [];
  const steps = (path) => path.split(uri.startsWith("/") ? "/" : /[\\/]/).filter(Boolean);
  const [file, home] = [steps(uri), steps(data.home)];
  const shared = file.findIndex((step, place) => step !== home[place]);
  const beside = "../".repeat(home.length - shared) + urlPath(file.slice(shared).join("/"));
  const recorded = `file:///${urlPath(file.join("/")).replace(/^(\w)%3A/, "$1:")}`;
  return [...new Set([beside, recorded].map((url) => new URL(url, location.href).href))];
}

function loadPicture(src) {
  return new Promise((resolve) => {
    const loaded = element("img", { className: "sharp", alt: "", draggable: false, src });
    loaded.onload = () => resolve(loaded);
    loaded.onerror = () => resolve(null);
  });
}

/** The sharpest picture that is known to show `image` as the run saw it, or null if that is the thumbnail. */
async function sharpPicture(image) {
  if (longSide(image) <= THUMBNAIL_SIDE) return null;
  const preview = data.previews[image.row] && fileUrl(data.previews[image.row]);
  const originals = originalUrls(image);
  // A preview is certain to be upright. Browsers agree with us on that only for JPEG.
  const originalFirst = longSide(image) > data.previewSide && /\.jpe?g$/i.test(image.uri ?? "");
  for (const url of (originalFirst ? [...originals, preview] : [preview, ...originals]).filter(Boolean)) {
    const loaded = await loadPicture(url);
    const fits = loaded?.naturalWidth === image.width && loaded.naturalHeight === image.height;
    if (loaded && (fits || url === preview)) return loaded;
  }
  return null;
}

/** A large `picture`, which turns sharp once that has loaded. */
function largePicture(image, shown) {
  const large = picture(image, shown, 1600);
  sharpPicture(image).then((sharp) => sharp && large.querySelector("img").after(sharp));
  return large;
}

const outcomeBadge = ({ outcome }) => outcome !== "unlabelled" && badge(outcome);

/** A picture above its file's name and one more line. */
function tile(image, drawn, onclick, ...line) {
  const name = element("span", { className: "file" }, element("bdi", {}, image.name));
  return element(
    "button",
    { className: "tile", title: image.name, onclick },
    drawn,
    element("span", { className: "line" }, name, progressBadge(image), outcomeBadge(image)),
    element("span", { className: "line quiet" }, ...line),
  );
}
