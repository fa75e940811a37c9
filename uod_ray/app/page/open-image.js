// The image that is being labelled: the server's last word on it, and this tab's later edits.

/** @import { Box } from "../../report/scripts/run.js" */
/** @import { Shape } from "./server.js" */
import { kindsById } from "./kinds.js";
import { operationsAfter, withLocalEdits } from "./outbox.js";

/**
 * @typedef {{id: number, name: string, width: number, height: number, shapes: Shape[], is_done: boolean,
 *   regions: Box[], is_seen: boolean, revision: number}} Answer
 */

/** As in `suggestions.py`. */
const [SAME_OBJECT, SAME_BOX] = [0.45, 0.6];

/** @param {Shape} shape */
export const isUsers = ({ verdict }) => verdict === "right" || verdict === "wrong";

/** @param {Box} box */
const areaOf = ([x0, y0, x1, y1]) => Math.max(x1 - x0, 0) * Math.max(y1 - y0, 0);

/** @type {(a: Box, b: Box) => number} */
function iou(a, b) {
  const shared = areaOf([
    Math.max(a[0], b[0]),
    Math.max(a[1], b[1]),
    Math.min(a[2], b[2]),
    Math.min(a[3], b[3]),
  ]);
  return shared / (areaOf(a) + areaOf(b) - shared);
}

/** @type {(box: Box, region: Box) => boolean} */
export function liesIn([x0, y0, x1, y1], [left, top, right, bottom]) {
  const [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
  return x >= left && x < right && y >= top && y < bottom;
}

export class OpenImage {
  /** @param {Answer} answer */
  constructor(answer) {
    this.answer = answer;
    this.suggested = answer.shapes.filter((shape) => !isUsers(shape));
    /** Once the user has begun, a refit no longer changes the boxes under their hands. */
    this.isHeld = false;
    this.changedAt = 0;
  }

  /** @param {Answer} answer */
  update(answer) {
    if (answer.revision < this.answer.revision) return;
    this.answer = answer;
    if (!(this.isHeld && this.suggested.length)) this.takeNewer();
  }

  /** Whether the model is sure of other boxes than those that are shown. */
  get hasNewer() {
    /** @param {Shape[]} shapes */
    const key = (shapes) =>
      String(
        this.unsettled(shapes)
          .flatMap((each) => (each.verdict === "sure" ? [`${each.box} ${each.kind}`] : []))
          .sort(),
      );
    return key(this.suggested) !== key(this.answer.shapes.filter((shape) => !isUsers(shape)));
  }

  takeNewer() {
    if (this.hasNewer) this.changedAt = performance.now();
    this.suggested = this.answer.shapes.filter((shape) => !isUsers(shape));
  }

  get progress() {
    let { is_done: isDone, regions } = this.answer;
    for (const each of operationsAfter(this.answer.revision)) {
      if (each.op !== "mark_image" || each.image !== this.answer.id) continue;
      isDone = each.is_done ?? isDone;
      regions = each.regions ?? regions;
    }
    return { isDone, regions };
  }

  get decided() {
    const { id, shapes, revision } = this.answer;
    return [...withLocalEdits(shapes.filter(isUsers), revision).values()].filter(({ image }) => image === id);
  }

  /** @param {Shape[]} suggestions */
  unsettled(suggestions) {
    const [{ isDone, regions }, decided] = [this.progress, this.decided];
    /** @type {(shape: Shape, own: Shape) => boolean} */
    const answers = (shape, own) =>
      own.id === shape.id || iou(shape.box, own.box) > (own.verdict === "right" ? SAME_OBJECT : SAME_BOX);
    return suggestions.filter(
      (shape) =>
        !isDone &&
        !regions.some((region) => liesIn(shape.box, region)) &&
        !decided.some((own) => answers(shape, own)),
    );
  }

  /**
   * The boxes to draw.
   * @param {boolean} withWeak
   */
  shapes(withWeak) {
    const kinds = kindsById();
    const suggested = this.unsettled(this.suggested.filter(({ verdict }) => withWeak || verdict === "sure"));
    return [...this.decided.filter(({ verdict }) => verdict === "right"), ...suggested].filter(({ kind }) =>
      kinds.has(kind),
    );
  }
}
