"""The data that scripts/run.js reads: inside the page what its first screens need, and the rest in pieces."""

import json
import math
import tomllib
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Flags, Indices
from uod_ray.report.catalogue import CARD_CROPS, Catalogue, Group, joined, spans
from uod_ray.report.closeups import write_closeups
from uod_ray.report.evaluation import Verdicts
from uod_ray.report.pieces import FOLDER, Column, Piece, PieceFolder, encode
from uod_ray.report.places import images_root
from uod_ray.report.previews import PREVIEW_SIDE, Crops, Spread, browser_shows_originals, write_previews
from uod_ray.report.redaction import Redactor
from uod_ray.report.released import released_keys
from uod_ray.report.suggestions import SUGGESTIONS, suggest

_WHOLE_IMAGES = 1000
_PAGE_BYTES = 2**21
"""A run within both limits lies wholly in the page. Of a larger one, the page holds no more bytes either."""
_PIECE_BYTES = 2**20
_PIECE_IMAGES = 4, 200
"""The fewest and the most."""
_PIECE_ROWS, _PAGE_ROWS = 200_000, 4000
"""Of a table other than the images'."""
_FIRST_CARDS, _FIRST_TILES, _FIRST_NODES = 24, 48, 40


def page_content(
    catalogue: Catalogue,
    verdicts: Verdicts | None,
    folder: PieceFolder,
    spread: Spread | None,
    redact: Redactor,
) -> dict[str, Any]:
    """Write the pieces and previews, and return what goes into the page. scripts/data.js describes it."""
    suggested, examples, crops = suggest(catalogue), np.flatnonzero(catalogue.is_example), Crops.of(catalogue)
    to_label = joined([suggested, examples[:SUGGESTIONS]])
    previews = write_previews(catalogue, to_label, crops, folder, spread)
    records = _Records(catalogue, verdicts, browser_shows_originals(catalogue, to_label), redact)

    count = len(catalogue.images)
    whole = count <= _WHOLE_IMAGES and int(records.sizes.sum()) <= _PAGE_BYTES
    front = np.arange(count) if whole else _front(catalogue, crops, to_label, records.sizes)
    starts = [] if whole else _piece_starts(records.sizes)

    def stored(columns: dict[str, Column]) -> list[Piece | str]:
        rows = len(next(iter(columns.values())))
        if whole or rows <= _PAGE_ROWS:
            return [encode(columns)]
        return [
            folder.write_piece(encode({name: c[start : start + _PIECE_ROWS] for name, c in columns.items()}))
            for start in range(0, rows, _PIECE_ROWS)
        ]

    results, manifest = catalogue.results, catalogue.results.manifest
    is_shown = catalogue.column("score") >= catalogue.least_score
    return {
        "id": results.id,
        "groupsKey": catalogue.run.groups_key,
        "job": manifest.get("job", {}).get("id"),
        "released": released_keys(results),
        "settings": _carried_settings(manifest["config"]),
        "folder": FOLDER,
        "imageCount": count,
        "leastScore": catalogue.least_score if math.isfinite(catalogue.least_score) else None,
        "showsReported": bool((is_shown != catalogue.column("weak")).all()),
        "hasWeak": len(results.weaker) > 0,
        "scoreStops": _score_stops(catalogue),
        "classes": manifest["model"]["classes"] if catalogue.command != "discover" else [],
        "trueObjects": verdicts.objects if verdicts else 0,
        "suggested": suggested.tolist(),
        "examples": examples.tolist(),
        "partial": np.flatnonzero(catalogue.is_among(manifest["partial"])).tolist(),
        "previews": previews,
        "closeups": write_closeups(catalogue, np.unique(to_label), records.with_originals, folder, spread),
        "previewSide": PREVIEW_SIDE,
        "sheet": {"file": crops.sheet, "columns": CARD_CROPS} if folder.keep(crops.sheet) else None,
        "groups": [_described(group) for group in catalogue.groups],
        "front": records.piece(front),
        "pieceStarts": starts,
        "pieces": [folder.write_piece(records.piece(np.arange(*s))) for s in pairwise([*starts, count])],
        "tables": {name: stored(columns) for name, columns in _tables(records, crops).items()},
    }


def _described(group: Group) -> dict[str, Any]:
    return {
        "number": group.number,
        "label": group.label,
        "defaultName": group.name,
        "tally": {"objects": group.objects, "images": group.images, "median": group.median},
        "rows": {
            "crops": len(group.typical),
            "members": len(group.members),
            "nodes": len(group.nodes),
            "scores": len(group.scores),
        },
    }


def _tables(records: "_Records", crops: Crops) -> dict[str, dict[str, Column]]:
    """What the page searches and counts without loading any image's record."""
    catalogue, verdicts, groups = records.catalogue, records.verdicts, records.catalogue.groups
    owners, scores = catalogue.column("image"), catalogue.column("score")
    members, nodes = joined([group.members for group in groups]), joined([group.nodes for group in groups])
    places = crops.objects - catalogue.object_starts[crops.images]
    tables: dict[str, dict[str, Column]] = {
        "names": {"name": catalogue.images["image"]},
        "members": {"image": owners[members], "score": scores[members]},
        "nodes": {"image": owners[nodes], "score": scores[nodes]},
        "scores": {"score": np.concatenate([np.zeros(0), *(group.scores for group in groups)])},
        "crops": {"image": crops.images, "place": places, "cell": crops.cells}
        | {corner: crops.views[:, at] for at, corner in enumerate(("x0", "y0", "x1", "y1"))},
    }
    if verdicts:
        tables["outcomes"] = {"outcome": verdicts.outcomes, "score": catalogue.best_scores}
        tables["curve"] = {"score": verdicts.scores, "found": verdicts.found}
    return tables


def _carried_settings(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that another job needs to find the same images, and to take the same backbone."""
    usual = tomllib.loads(files("uod_ray").joinpath("presets/paper.toml").read_text("utf-8"))
    # A folder that gave images with its containers left closed gives the same with `auto`.
    listing = [
        f"images.{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key in ("archives", "videos", "fps", "column")
        if (value := config["images"].get(key, False)) is not False
        and (value is True or value != usual["images"][key])
    ]
    return {"listing": listing, "hasOwnBackbone": config["dino"]["model"] != usual["dino"]["model"]}


@dataclass(frozen=True)
class _Records:
    """Everything about an image: its file, objects, edges and true boxes."""

    catalogue: Catalogue
    verdicts: Verdicts | None
    with_originals: bool
    redact: Redactor

    @cached_property
    def _is_original(self) -> Flags:
        """Whether the page can show an image's file, by putting its name after the images' root."""
        images, root = self.catalogue.images, images_root(self.catalogue.results).replace("\\", "/")
        expected = pc.binary_join_element_wise(root, images["image"], "/")
        is_there = pc.equal(pc.replace_substring(images["uri"], "\\", "/"), expected)
        # Browsers follow EXIF only in some other formats, and a page cannot see that one has not.
        is_jpeg = pc.match_substring_regex(images["image"], r"\.(jpe?g|jfif)$", ignore_case=True)
        is_there = pc.and_(is_there, pc.or_(is_jpeg, pc.invert(images["turned"].fill_null(False))))
        return np.asarray(is_there.to_numpy() & self.with_originals, bool)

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
        columns = {name: images[name] for name in ("image", "thumbnail", "digest")} | {
            "warning": pa.array(self.redact(images["warning"].to_pylist()), pa.string()),
            "original": self._is_original[rows],
            "row": rows,
            "size": catalogue.sizes(rows),
            "objects": object_starts,
            "box": catalogue.boxes(objects),
            "score": catalogue.column("score")[objects],
            "group": catalogue.column("group")[objects],
            "given": catalogue.column("given")[objects],
            "edges": edge_starts,
            "neighbor": catalogue.edges["neighbor"].to_numpy()[edges],
            "match": catalogue.edges["score"].to_numpy()[edges],
        }
        if "mask" in catalogue.objects.column_names:
            columns["mask"] = catalogue.objects["mask"].take(objects)
        if self.verdicts:
            truths, columns["truths"] = spans(self.verdicts.starts, rows)
            columns |= {"truth": self.verdicts.boxes[truths], "outcome": self.verdicts.outcomes[rows]}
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


def _score_stops(catalogue: Catalogue) -> list[float]:
    """The slider's 101 positions. Scores without a fixed scale have their percentiles there."""
    quantiles, scores = np.arange(101) / 100, catalogue.column("score")
    if catalogue.has_detector_scores or not len(scores):
        return list(quantiles.tolist())
    return list(np.quantile(scores, quantiles, method="lower").tolist())
