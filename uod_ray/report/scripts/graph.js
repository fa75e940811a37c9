// The discovered graph: crops, joined where their images match.

/** @import { Placed } from "./layout.js" */
/** @import { Found, Group } from "./run.js" */
import { colourOf, groupTag } from "./classes.js";
import { byId, element, find, findAll, newestOnly, svgElement } from "./elements.js";
import { layOut } from "./layout.js";
import { clamp, counted, numbersBelow } from "./numbers.js";
import { aspectOf, crop } from "./pictures.js";
import { loadTable } from "./pieces.js";
import { groups, loadImages } from "./run.js";
import { leastScore } from "./shown.js";
import { GroupMenu } from "./tallies.js";
import { browse } from "./viewer.js";

/**
 * @typedef {Placed & {object: Found}} GraphNode
 * @typedef {{from: GraphNode, to: GraphNode, score: number}} Link
 */

export const graphControls = find(HTMLFormElement, "graph-controls");
const menu = new GroupMenu(findAll(HTMLSelectElement, "[name=group]", graphControls)[0]);
const canvas = byId("graph");
const LEAST_CROPS_PER_GROUP = 8;
const newest = newestOnly();
let drawnWidth = 0;
/** What the drawing was made from. It is kept while that stays the same, and with it the focus. */
let drawnKey = "";

/**
 * At most `limit` objects from the least score up: the most typical of each of the largest groups, taken in turn.
 * @type {(among: Group[], limit: number) => Promise<{shown: Found[], areAll: boolean}>}
 */
async function typicalObjects(among, limit) {
  // Edges join the images' best boxes only.
  const { image, score } = await loadTable("nodes");
  const least = leastScore();
  const all = among.map(({ spans: { nodes } }) =>
    image.subarray(...nodes).filter((_, n) => score[nodes[0] + n] >= least),
  );
  let promised = 0;
  const queues = all.filter((queue) => {
    const fits = promised < limit;
    promised += Math.min(queue.length, LEAST_CROPS_PER_GROUP);
    return fits;
  });
  const rows = numbersBelow(limit).flatMap((turn) => queues.flatMap((queue) => queue.at(turn) ?? []));
  const shown = (await loadImages(rows.slice(0, limit))).map(({ objects }) => objects[0]);
  return { shown, areAll: shown.length < limit && queues.length === all.length };
}

/**
 * Each node's strongest matches among `nodes`. A match that both ends choose is one link.
 * @type {(nodes: GraphNode[], perNode: number) => Link[]}
 */
function linksAmong(nodes, perNode) {
  const nodeOf = new Map(nodes.map((node) => [node.object.image.row, node]));
  const links = new Map();
  for (const from of nodes) {
    const matches = from.object.image.matches.filter(({ row }) => nodeOf.has(row));
    for (const { row, score } of matches.slice(0, perNode)) {
      const ends = [from.object.image.row, row].sort();
      links.set(String(ends), { from, to: nodeOf.get(row), score });
    }
  }
  return [...links.values()];
}

/**
 * All nodes have one area, and the shape of their box within reason.
 * @type {(object: Found, side: number) => GraphNode}
 */
function graphNode(object, side) {
  const root = Math.sqrt(clamp(aspectOf(object.box), 0.5, 2));
  return { object, x: 0, y: 0, width: side * root, height: side / root };
}

/** @type {(link: Link, strongest: number) => SVGElement} */
function linkLine({ from, to, score }, strongest) {
  const { group } = from.object;
  const strength = Math.sqrt(score / (strongest || 1));
  return svgElement("line", {
    x1: from.x,
    y1: from.y,
    x2: to.x,
    y2: to.y,
    stroke: group === to.object.group ? colourOf(group) : "currentColor",
    "stroke-width": 1 + 3 * strength,
    opacity: 0.35 + 0.5 * strength,
  });
}

/** @type {(node: GraphNode, onclick: () => void, highlight: (node: GraphNode | null) => void) => HTMLElement} */
function nodeButton(node, onclick, highlight) {
  const { object, x, y, width, height } = node;
  const place = { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` };
  const style = { ...place, "--group": colourOf(object.group) };
  const button = element("button", { title: object.image.name, style, onclick }, crop(object));
  button.onpointerenter = button.onfocus = () => highlight(node);
  button.onpointerleave = button.onblur = () => highlight(null);
  return button;
}

/** @type {(shown: Found[], perNode: number) => void} */
function drawNodes(shown, perNode) {
  const width = canvas.clientWidth;
  // Crops cover about a quarter of the canvas, which grows rather than let them get too small to read.
  const room = Math.max(innerHeight - 260, 360);
  const side = clamp(Math.sqrt((0.22 * width * room) / (shown.length || 1)), 46, Math.min(110, width / 5));
  const height = Math.max(room, (shown.length * (side + 22) ** 2) / (0.5 * width));
  const nodes = shown.map((object) => graphNode(object, side));
  const links = linksAmong(nodes, perNode);
  layOut(nodes, links, width, height);

  /**
   * Fades all but `node`, its links and their other ends. With no node, fades nothing.
   * @param {GraphNode | null} node
   */
  function highlight(node) {
    const own = links.filter(({ from, to }) => from === node || to === node);
    const lit = new Set([node, ...own.flatMap((link) => [link, link.from, link.to])]);
    const drawn = [...buttons, ...lines.children];
    for (const [n, part] of [...nodes, ...links].entries())
      drawn[n].classList.toggle("faded", !!node && !lit.has(part));
  }

  const strongest = Math.max(...links.map((link) => link.score));
  const lines = svgElement("svg", { width, height, "aria-hidden": true });
  lines.append(...links.map((link) => linkLine(link, strongest)));
  const rows = shown.map(({ image }) => image.row);
  const buttons = nodes.map((node, place) => nodeButton(node, () => browse(rows, place), highlight));
  canvas.replaceChildren(lines, ...buttons);
}

export async function drawGraph() {
  const form = new FormData(graphControls);
  const among = menu.chosen ? [menu.chosen] : groups;
  const loaded = Promise.all([typicalObjects(among, Number(form.get("crops"))), menu.draw()]);
  const [{ shown, areAll }] = await newest(loaded);
  drawnWidth = canvas.clientWidth;
  const key = String([drawnWidth, form.get("links"), shown.map(({ image }) => image.row)]);
  if (key !== drawnKey) drawNodes(shown, Number(form.get("links")));
  drawnKey = key;

  const links = canvas.querySelectorAll("line").length;
  const joined = links ? `${counted(links, "match", "matches")}. Thicker is stronger` : "no matches";
  const legend = [...new Set(shown.map((object) => object.group))].map(groupTag);
  const crops = counted(shown.length, areAll ? "crop" : "typical crop");
  byId("graph-count").replaceChildren(`${crops}, with ${joined}.`, ...legend);
}

graphControls.oninput = drawGraph;
addEventListener("resize", () => {
  if (canvas.clientWidth && canvas.clientWidth !== drawnWidth) drawGraph();
});
