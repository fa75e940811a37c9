// The run's groups, images and objects, as linked records. An image is known by its row, and loaded on demand.

const UNGROUPED = -1;
const OUTCOMES = ["unlabelled", "hit", "miss"];
const exampleRows = new Set(data.examples);

// A group's `spans` say where its rows lie in the tables "crops", "members" and "nodes".
const tableEnds = { crops: 0, members: 0, nodes: 0 };
const groups = data.groups.map(({ rows, ...group }) => {
  const spans = Object.keys(rows).map((table) => [table, [tableEnds[table], (tableEnds[table] += rows[table])]]);
  return { ...group, spans: Object.fromEntries(spans) };
});
const groupByNumber = new Map(groups.map((group) => [group.number, group]));

const front = decodePiece(data.front);
const frontPlaces = new Map(Array.from(front.row, (row, place) => [row, place]));
const cornersAt = (column, entry) => [...column.subarray(4 * entry, 4 * entry + 4)];

function imageRecord(piece, place) {
  const each = (starts, build) =>
    numbersBelow(starts[place + 1] - starts[place]).map((rank) => build(starts[place] + rank, rank));
  const image = {
    row: piece.row[place],
    name: piece.image[place],
    uri: piece.uri?.[place],
    thumbnail: urlPath(piece.thumbnail[place]),
    width: piece.size[2 * place],
    height: piece.size[2 * place + 1],
    warning: piece.warning[place],
    outcome: OUTCOMES[piece.outcome[place]],
    truth: piece.truths ? each(piece.truths, (entry) => cornersAt(piece.truth, entry)) : [],
    // The strongest first.
    matches: each(piece.edges, (entry) => ({ row: piece.neighbor[entry], score: piece.match[entry] })),
  };
  // The best first.
  image.objects = each(piece.objects, (entry, rank) => ({
    image,
    rank,
    box: cornersAt(piece.box, entry),
    score: piece.score[entry],
    group: groupByNumber.get(piece.group[entry]),
    mask: piece.mask?.[entry],
  }));
  return image;
}

const loadImage = remembered(async (row) => {
  if (frontPlaces.has(row)) return imageRecord(front, frontPlaces.get(row));
  const piece = data.pieceStarts.findLastIndex((start) => start <= row);
  return imageRecord(await loadPiece(data.pieces[piece]), row - data.pieceStarts[piece]);
});

const loadImages = (rows) => Promise.all(Array.from(rows, (row) => loadImage(row)));
