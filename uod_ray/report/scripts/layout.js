// Places a graph's nodes so that linked ones lie close and none covers another. Nothing in it is random.

import { clamp } from "./numbers.js";

/**
 * @typedef {{x: number, y: number, width: number, height: number}} Placed
 * @typedef {{from: Placed, to: Placed}} Pair
 */

/**
 * Sets `x` and `y` of each of `nodes`.
 * @type {(nodes: Placed[], links: Pair[], width: number, height: number) => void}
 */
export function layOut(nodes, links, width, height) {
  nodes.forEach((node, place) => {
    // A sunflower's spiral: an even start.
    node.x = Math.sqrt(place + 0.5) * Math.cos(2.4 * place);
    node.y = Math.sqrt(place + 0.5) * Math.sin(2.4 * place);
  });
  relaxStress(nodes, hops(nodes, links));
  turnLengthwise(nodes, width >= height);
  stretch(nodes, "x", "width", width);
  stretch(nodes, "y", "height", height);
  separate(nodes, width, height);
}

/**
 * The number of links between each two nodes (Floyd-Warshall), capped so that separate parts stay in view.
 * @type {(nodes: Placed[], links: Pair[]) => number[][]}
 */
function hops(nodes, links) {
  const far = Math.max(2, Math.sqrt(nodes.length) * 0.75);
  const table = nodes.map((a) => nodes.map((b) => (a === b ? 0 : far)));
  for (const { from, to } of links) {
    const [i, j] = [nodes.indexOf(from), nodes.indexOf(to)];
    table[i][j] = table[j][i] = 1;
  }
  for (const [k, via] of table.entries()) {
    for (const row of table) for (const [j, rest] of via.entries()) row[j] = Math.min(row[j], row[k] + rest);
  }
  return table;
}

/** @type {(nodes: Placed[], visit: (a: Placed, b: Placed, i: number, j: number) => void) => void} */
function eachPair(nodes, visit) {
  for (let i = 0; i < nodes.length; i++) for (let j = 0; j < i; j++) visit(nodes[i], nodes[j], i, j);
}

/** @type {(a: Placed, b: Placed, axis: "x" | "y", distance: number) => void} */
function push(a, b, axis, distance) {
  a[axis] += distance / 2;
  b[axis] -= distance / 2;
}

/**
 * Moves each pair towards its wanted distance, by shrinking steps: near pairs keep their say longest.
 * @type {(nodes: Placed[], wanted: number[][]) => void}
 */
function relaxStress(nodes, wanted) {
  for (let rate = 50; rate > 0.02; rate *= 0.93) {
    eachPair(nodes, (a, b, i, j) => {
      const [dx, dy] = [a.x - b.x, a.y - b.y];
      const pull = Math.min(rate / wanted[i][j] ** 2, 1) * (wanted[i][j] / (Math.hypot(dx, dy) || 1) - 1);
      push(a, b, "x", pull * dx);
      push(a, b, "y", pull * dy);
    });
  }
}

/**
 * Turns the drawing's principal axis along the longer side of the canvas.
 * @type {(nodes: Placed[], landscape: boolean) => void}
 */
function turnLengthwise(nodes, landscape) {
  let [spread, skew] = [0, 0];
  eachPair(nodes, (a, b) => {
    spread += (a.x - b.x) ** 2 - (a.y - b.y) ** 2;
    skew += 2 * (a.x - b.x) * (a.y - b.y);
  });
  const angle = Math.atan2(skew, spread) / 2 + (landscape ? 0 : Math.PI / 2);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) [node.x, node.y] = [cos * node.x + sin * node.y, cos * node.y - sin * node.x];
}

/** @type {(nodes: Placed[], axis: "x" | "y", side: "width" | "height", length: number) => void} */
function stretch(nodes, axis, side, length) {
  const places = nodes.map((node) => node[axis]);
  const [low, span] = [Math.min(...places), Math.max(...places) - Math.min(...places)];
  const margin = Math.max(...nodes.map((node) => node[side])) / 2 + 24;
  for (const node of nodes) {
    node[axis] = margin + (span > 1e-3 ? (node[axis] - low) / span : 0.5) * (length - 2 * margin);
  }
}

/**
 * Pushes nodes apart until there is room to see the links between them.
 * @type {(nodes: Placed[], width: number, height: number) => void}
 */
function separate(nodes, width, height) {
  const [gap, margin] = [22, 12];
  for (let round = 0, crowded = true; crowded && round < 400; round++) {
    crowded = false;
    eachPair(nodes, (a, b) => {
      const [dx, dy] = [a.x - b.x || 0.1, a.y - b.y || 0.1];
      const needed = Math.min(
        ((a.width + b.width) / 2 + gap) / Math.abs(dx),
        ((a.height + b.height) / 2 + gap) / Math.abs(dy),
      );
      if (needed < 1.01) return;
      crowded = true;
      push(a, b, "x", (needed - 1) * dx);
      push(a, b, "y", (needed - 1) * dy);
    });
    for (const node of nodes) {
      node.x = clamp(node.x, margin + node.width / 2, width - margin - node.width / 2);
      node.y = clamp(node.y, margin + node.height / 2, height - margin - node.height / 2);
    }
  }
}
