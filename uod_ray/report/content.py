"""The data that scripts/run.js reads: inside the page what its first screens need, and the rest in pieces."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Indices
from uod_ray.report.catalogue import CARD_CROPS, Catalogue, joined, spans
from uod_ray.report.commands import images_root
from uod_ray.report.evaluation import Evaluation
from uod_ray.report.pieces import FOLDER, Column, Folder, Piece, digest, encode
from uod_ray.report.previews import PREVIEW_SIDE, Crops, Spread, browser_shows_originals, write_previews
from uod_ray.report.suggestions import SUGGESTIONS, suggest

_WHOLE_IMAGES = 1000
_PAGE_BYTES = 2**21
"""A run within both limits lies wholly in the page. Of a larger one, the page holds no more bytes either."""
_PIECE_BYTES = 2**20
_PIECE_IMAGES = 64, 200
"""The fewest and the most."""
_PIECE_ROWS, _PAGE_ROWS = 200_000, 4000
"""Of a table other than the images'."""
_FIRST_CARDS, _FIRST_TILES, _FIRST_NODES = 24, 48, 40


def page_content(
    catalogue: Catalogue, evaluation: Evaluation | None, folder: Folder, spread: Spread | None
) -> dict[str, Any]:
    """Write the pieces and previews, and return what goes into the page."""
    suggested, examples, crops = suggest(catalogue), np.flatnonzero(catalogue.is_example), Crops.of(catalogue)
    to_label = joined([suggested, examples[:SUGGESTIONS]])
    previews = write_previews(catalogue, to_label, crops, folder, spread)
    records = _Records(catalogue, evaluation, browser_shows_originals(catalogue, to_label))

    count = len(catalogue.images)
    whole = count <= _WHOLE_IMAGES and int(records.sizes.sum()) <= _PAGE_BYTES
    front = np.arange(count) if whole else _front(catalogue, crops, to_label, records.sizes)
    starts = [] if whole else _piece_starts(records.sizes)

    def stored(**columns: Column) -> list[Piece | str]:
        rows = len(next(iter(columns.values())))
        if whole or rows <= _PAGE_ROWS:
            return [encode(columns)]
        return [
            folder.write_piece(encode({name: c[start : start + _PIECE_ROWS] for name, c in columns.items()}))
            for start in range(0, rows, _PIECE_ROWS)
        ]

    groups, owners, scores = catalogue.groups, catalogue.column("image"), catalogue.column("score")
    members, root = joined([group.members for group in groups]), images_root(catalogue.results)
    manifest, home = catalogue.results.manifest, catalogue.results.location.uri
    return {
        "folder": FOLDER,
        "home": home,
        # Boxes drawn for one run must not come back in another, nor names typed for one grouping.
        "collection": digest(ascii([home, root]).encode()),
        "grouping": _grouping(catalogue),
        "imageCount": count,
        "leastScore": catalogue.least_score if math.isfinite(catalogue.least_score) else None,
        "scoreStops": _score_stops(catalogue),
        "classes": (manifest.get("model") or {}).get("classes", [])
        if catalogue.command != "discover"
        else [],
        "suggested": suggested.tolist(),
        "examples": examples.tolist(),
        "previews": previews,
        "previewSide": PREVIEW_SIDE,
        "sheet": {"file": crops.sheet, "columns": CARD_CROPS} if folder.keep(crops.sheet) else None,
        "groups": [
            {"number": g.number, "label": g.label, "defaultName": g.name, "median": g.median}
            | {"objects": g.objects, "images": g.images}
            | {"rows": {"crops": len(g.typical), "members": len(g.members), "nodes": len(g.nodes)}}
            for g in groups
        ],
        "front": records.piece(front),
        "pieceStarts": starts,
        "pieces": [folder.write_piece(records.piece(np.arange(*s))) for s in pairwise([*starts, count])],
        "tables": {
            "names": stored(name=catalogue.images["image"], outcome=records.outcomes),
            "members": stored(image=owners[members], score=scores[members]),
            "nodes": stored(image=owners[joined([group.nodes for group in groups])]),
            "crops": stored(
                image=crops.images,
                place=crops.objects - catalogue.object_starts[crops.images],
                view=crops.views,
                cell=crops.cells,
            ),
        },
    }


@dataclass(frozen=True)
class _Records:
    """Everything about an image: its file, objects, edges and true boxes."""

    catalogue: Catalogue
    evaluation: Evaluation | None
    with_originals: bool

    @cached_property
    def outcomes(self) -> Indices:
        return self.evaluation.outcomes if self.evaluation else np.zeros(len(self.catalogue.images), np.int64)

    @cached_property
    def sizes(self) -> Indices:
        """About how many bytes each image takes in a piece."""
        catalogue = self.catalogue
        sizes = 200 + 40 * np.diff(catalogue.object_starts) + 16 * np.diff(self._edge_starts)
        if "mask" in catalogue.objects.column_names:
            lengths = pc.binary_length(catalogue.objects["mask"]).fill_null(0).to_numpy()
            sizes += np.bincount(catalogue.column("image"), lengths, len(sizes)).astype(np.int64)
        return np.asarray(sizes)

    @cached_property
    def _edge_starts(self) -> Indices:
        rows = np.arange(len(self.catalogue.images) + 1, dtype=np.int32)
        return np.searchsorted(self.catalogue.edges["image"].to_numpy(), rows)

    def piece(self, rows: Indices) -> Piece:
        catalogue = self.catalogue
        objects, object_starts = spans(catalogue.object_starts, rows)
        edges, edge_starts = spans(self._edge_starts, rows)
        images = catalogue.images.take(rows)
        texts = ["image", "thumbnail", "warning", *["uri"] * self.with_originals]
        columns = {name: images[name] for name in texts} | {
            "row": rows,
            "size": catalogue.sizes(rows),
            "outcome": self.outcomes[rows],
            "objects": object_starts,
            "box": catalogue.boxes(objects),
            "score": catalogue.column("score")[objects],
            "group": catalogue.column("group")[objects],
            "edges": edge_starts,
            "neighbor": catalogue.edges["neighbor"].to_numpy()[edges],
            "match": catalogue.edges["score"].to_numpy()[edges],
        }
        if "mask" in catalogue.objects.column_names:
            columns["mask"] = catalogue.objects["mask"].take(objects)
        if self.evaluation:
            truths, truth_starts = spans(self.evaluation.starts, rows)
            columns |= {"truths": truth_starts, "truth": self.evaluation.boxes[truths]}
        return encode(columns)


def _front(catalogue: Catalogue, crops: Crops, to_label: Indices, sizes: Indices) -> Indices:
    """The images of each view's first screen, which would otherwise lie in as many pieces."""
    groups = catalogue.groups[:_FIRST_CARDS]
    on_cards = crops.images[: sum(len(group.typical) for group in groups)]
    drawn = groups[: _FIRST_NODES // CARD_CROPS]
    nodes = joined([group.nodes[: _FIRST_NODES // len(drawn)] for group in drawn])
    rows = joined(
        [on_cards, np.arange(min(_FIRST_TILES, len(sizes))), catalogue.column("image")[nodes], to_label]
    )
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    return rows[np.cumsum(sizes[rows]) <= _PAGE_BYTES]


def _piece_starts(sizes: Indices) -> list[int]:
    fewest, most = _PIECE_IMAGES
    weights = np.clip(sizes, _PIECE_BYTES // most, _PIECE_BYTES // fewest)
    return [0, *(np.flatnonzero(np.diff(np.cumsum(weights) // _PIECE_BYTES)) + 1).tolist()]


def _grouping(catalogue: Catalogue) -> str:
    names = encode({"names": catalogue.images["image"]})["names"][1]
    labels = ascii([group.label for group in catalogue.groups])
    return digest(names.encode(), labels.encode(), *(catalogue.column(c).data for c in ("image", "group")))


def _score_stops(catalogue: Catalogue) -> list[float]:
    """The slider's 101 positions. Scores without a fixed scale have their percentiles there."""
    quantiles, scores = np.arange(101) / 100, catalogue.column("score")
    if catalogue.has_detector_scores or not len(scores):
        return list(quantiles.tolist())
    return list(np.quantile(scores, quantiles, method="lower").tolist())
