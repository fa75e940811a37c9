"""What `evaluate` left in a run, in a form that the page can read at any least score."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Indices
from uod_ray.boxes import MIN_IOU, box_iou
from uod_ray.errors import InputError
from uod_ray.report.catalogue import Catalogue
from uod_ray.store.results import EVALUATION

UNLABELLED, HIT, MISS, EMPTY, LEFT_OUT = range(5)
_TITLES = {
    "corloc": "CorLoc",
    "corret": "CorRet",
    "ap50": "AP50",
    "ap50_by_class": "AP50 by class",
    "ap": "AP",
    "odap50": "odAP50",
    "mask_ap50": "Mask AP50",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
}


@dataclass(frozen=True)
class Verdicts:
    """`figures` and `by_class` hold percentages by their titles. The arrays follow the catalogue's images."""

    figures: dict[str, float]
    by_class: dict[str, float]
    hits: int
    misses: int

    outcomes: Indices
    """Of each image's best box, however weak. It is a miss too where the least score hides that box."""

    boxes: Doubles
    starts: Indices
    """Image i has the true `boxes` from entry i up to entry i + 1."""

    scores: Doubles
    found: Indices
    """The boxes that count, by falling score, and how many of the true `objects` they find up to each."""
    objects: int


def read_verdicts(catalogue: Catalogue) -> Verdicts | None:
    """None if the run has not been evaluated. Raises InputError if the file is damaged."""
    file = catalogue.results.location / EVALUATION
    try:
        return _verdicts(json.loads(file.read()), catalogue)
    except FileNotFoundError:
        return None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged: delete it, or run `uod-ray evaluate` again") from None


def _verdicts(content: dict[str, Any], catalogue: Catalogue) -> Verdicts:
    names = catalogue.images["image"]
    hits = _by_image(content["hits"], names, pa.bool_())
    lists = _by_image(content["boxes"], names, pa.list_(pa.list_(pa.float64(), 4)))
    boxes = lists.flatten().flatten().to_numpy().reshape(-1, 4)
    starts = np.concatenate([[0], np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy())])

    partial = pc.is_in(names, pa.array(content.get("partial_images", []), pa.string())).to_numpy()
    outcomes = np.where(catalogue.is_example | partial, LEFT_OUT, UNLABELLED)
    outcomes[lists.is_valid().to_numpy(zero_copy_only=False)] = EMPTY
    judged = pc.if_else(hits, HIT, MISS).fill_null(UNLABELLED).to_numpy()
    outcomes = np.where(judged == UNLABELLED, outcomes, judged)
    # `evaluate` takes an image whose boxes are all below the threshold for a miss. The page can show them.
    for image in np.flatnonzero((judged == MISS) & np.isfinite(catalogue.best_scores)):
        best = catalogue.object_starts[image : image + 1]
        if catalogue.column("weak")[best[0]]:
            overlaps = box_iou(catalogue.boxes(best), boxes[starts[image] : starts[image + 1]])
            outcomes[image] = HIT if (overlaps >= MIN_IOU).any() else MISS

    curve = content.get("curve", {"scores": [], "hits": []})
    scores = np.array(curve["scores"], np.float64)
    order = np.argsort(-scores, kind="stable")
    return Verdicts(
        figures=_known({title: content.get(key) for key, title in _TITLES.items()}),
        by_class=_known(content.get("ap50_per_class") or {}),
        hits=int((judged == HIT).sum()),
        misses=int((judged == MISS).sum()),
        outcomes=outcomes,
        boxes=boxes,
        starts=starts,
        scores=scores[order],
        found=np.cumsum(np.array(curve["hits"], bool)[order]),
        objects=int(content["objects"]) if "curve" in content else 0,
    )


def _known(figures: dict[str, Any]) -> dict[str, float]:
    return {title: float(figure) for title, figure in figures.items() if figure is not None}


def _by_image(entries: dict[str, Any], names: pa.ChunkedArray, kind: pa.DataType) -> pa.Array:
    places = pc.index_in(names.combine_chunks(), pa.array(list(entries.keys()), pa.string()))
    return pa.array(list(entries.values()), kind).take(places)
