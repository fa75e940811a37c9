// The discovered graph: crops, joined where their images match.

const graphControls = byId("graph-controls");
const canvas = byId("graph");
const LEAST_CROPS_PER_GROUP = 8;
const newestGraph = newestOnly();
let drawnWidth = 0;

/** At most `limit` objects: the most typical of each of the largest groups, taken in turn. */
async function typicalObjects(among, limit) {
  // Edges join the images' best boxes only.
  const { image } = await loadTable("nodes");
  const all = among.map((group) => image.subarray(...group.spans.nodes));
  let promised = 0;
  const queues = all.filter((queue) => {
    const fits = promised < limit;
    promised += Math.min(queue.length, LEAST_CROPS_PER_GROUP);
    return fits;
  });
  const turns = Array.from({ length: limit }, (_, turn) => queues.map((queue) => queue[turn]));
  const rows = turns.flat().filter((row) => row !== undefined);
  return (await loadImages(rows.slice(0, limit))).map(({ objects }) => objects[0]);
}

/** Each node's strongest matches among `nodes`. A match that both ends choose is one link. */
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

/** All nodes have one area, and the shape of their box within reason. */
function graphNode(object, side) {
  const root = Math.sqrt(clamp(aspectOf(object.box), 0.5, 2));
  return { object, width: side * root, height: side / root };
}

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

function nodeButton(node, nodes, links) {
  const { object, x, y, width, height } = node;
  const light = () => highlight(node, nodes, links);
  const rest = () => highlight(null, nodes, links);
  const style = { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` };
  const properties = {
    title: object.image.name,
    style: { ...style, "--group": colourOf(object.group) },
    onclick: () =>
      browse(
        nodes.map((each) => each.object.image.row),
        nodes.indexOf(node),
      ),
    onpointerenter: light,
    onpointerleave: rest,
    onfocus: light,
    onblur: rest,
  };
  return element("button", properties, crop(object));
}

/** Fades all but `node`, its links and their other ends. With no node, fades nothing. */
function highlight(node, nodes, links) {
  const own = links.filter(({ from, to }) => from === node || to === node);
  const lit = new Set([node, ...own.flatMap((link) => [link, link.from, link.to])]);
  for (const part of [...nodes, ...links])
    part.element.classList.toggle("faded", node !== null && !lit.has(part));
}

async function drawGraph() {
  const { group, crops, links: perNode } = graphControls.elements;
  const chosen = chosenGroup(group);
  const shown = await newestGraph(typicalObjects(chosen ? [chosen] : groups, Number(crops.value)));
  const width = (drawnWidth = canvas.clientWidth);
  // Crops cover about a quarter of the canvas, which grows rather than let them get too small to read.
  const room = Math.max(innerHeight - 260, 360);
  const side = clamp(Math.sqrt((0.22 * width * room) / (shown.length || 1)), 46, Math.min(110, width / 5));
  const height = Math.max(room, (shown.length * (side + 22) ** 2) / (0.5 * width));

  const nodes = shown.map((object) => graphNode(object, side));
  const links = linksAmong(nodes, Number(perNode.value));
  layOut(nodes, links, width, height);

  const strongest = Math.max(...links.map((link) => link.score));
  const lines = svgElement("svg", { width, height, "aria-hidden": true });
  lines.append(...links.map((link) => (link.element = linkLine(link, strongest))));
  canvas.replaceChildren(lines, ...nodes.map((node) => (node.element = nodeButton(node, nodes, links))));
  describeGraph(shown, links, chosen?.images ?? data.imageCount);
}

function describeGraph(shown, links, total) {
  const which =
    shown.length < total ? `${shown.length} typical crops of ${grouped(total)}` : counted(shown.length, "crop");
  const joined = links.length
    ? `${counted(links.length, "match", "matches")}. Thicker is stronger`
    : "no matches";
  const legend = [...new Set(shown.map((object) => object.group))].map(groupTag);
  byId("graph-count").replaceChildren(`${which}, with ${joined}.`, ...legend);
}

graphControls.oninput = drawGraph;
addEventListener("resize", () => {
  if (canvas.clientWidth && canvas.clientWidth !== drawnWidth) drawGraph();
});
