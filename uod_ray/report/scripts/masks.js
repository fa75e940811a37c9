// From COCO's compressed run-length encoding to an outline, without ever holding a mask's pixels.

/**
 * The lengths of the runs: outside and inside in turn, down one column after another.
 * @param {string} counts
 */
function runLengths(counts) {
  /** @type {number[]} */
  const runs = [];
  for (let place = 0; place < counts.length; ) {
    // Five bits a character, the lowest first. The sixth says that more follow, and the last has the sign.
    let [value, weight, bits] = [0, 1, 0];
    do {
      bits = counts.charCodeAt(place++) - 48;
      value += (bits & 31) * weight;
      weight *= 32;
    } while (bits & 32);
    runs.push(value - (bits & 16 ? weight : 0) + (runs.length > 2 ? runs[runs.length - 2] : 0));
  }
  return runs;
}

/**
 * For every `step`th column that the mask touches, the heights at which it starts and stops in turn.
 * @type {(counts: string, height: number, step: number) => Map<number, number[]>}
 */
function crossings(counts, height, step) {
  const columns = new Map();
  let end = 0;
  runLengths(counts).forEach((length, run) => {
    const start = end;
    end += length;
    if (run % 2 === 0 || !length) return;
    for (let x = Math.ceil(Math.floor(start / height) / step) * step; x * height < end; x += step) {
      if (!columns.has(x)) columns.set(x, []);
      columns.get(x).push(Math.max(start - x * height, 0), Math.min(end - x * height, height));
    }
  });
  return columns;
}

/**
 * An SVG path along the borders of a mask, holes and separate parts included, to within `step` pixels.
 * @type {(counts: string, height: number, step: number) => string}
 */
export function outlinePath(counts, height, step) {
  const columns = crossings(counts, height, step);
  /** @type {string[]} */
  const strokes = [];
  // Between two columns the border runs wherever just one of them is inside.
  /** @type {(x: number, left: number[], right: number[]) => void} */
  const border = (x, left, right) => {
    const ends = [...left, ...right].sort((a, b) => a - b);
    for (let n = 0; n < ends.length; n += 2)
      if (ends[n] < ends[n + 1]) strokes.push(`M${x} ${ends[n]}V${ends[n + 1]}`);
  };
  for (const [x, heights] of columns) {
    for (const y of heights) strokes.push(`M${x} ${y}h${step}`);
    border(x, columns.get(x - step) ?? [], heights);
    if (!columns.has(x + step)) border(x + step, heights, []);
  }
  return strokes.join("");
}
