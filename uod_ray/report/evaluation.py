"""What `evaluate` left in a run, as the report shows it."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Indices
from uod_ray.errors import InputError
from uod_ray.report.catalogue import Catalogue
from uod_ray.store.results import EVALUATION

UNLABELLED, HIT, MISS = range(3)
_TITLES = {
    "corloc": "CorLoc",
    "ap50": "AP50",
    "ap50_by_class": "AP50 by class",
    "mask_ap50": "Mask AP50",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
}


@dataclass(frozen=True)
class Evaluation:
    """`figures` and `by_class` hold percentages by their titles. The arrays follow the catalogue's images."""

    figures: dict[str, float]
    by_class: dict[str, float]
    outcomes: Indices

    boxes: Doubles
    starts: Indices
    """Image i has the true `boxes` from entry i up to entry i + 1."""

    @property
    def hits(self) -> int:
        return int((self.outcomes == HIT).sum())

    @property
    def misses(self) -> int:
        return int((self.outcomes == MISS).sum())


def read_evaluation(catalogue: Catalogue) -> Evaluation | None:
    """None if the run has not been evaluated. Raises InputError if the file is damaged."""
    file = catalogue.results.location / EVALUATION
    try:
        content = json.loads(file.read())
        names = catalogue.images["image"]
        hits = _by_image(content["hits"], names, pa.bool_())
        boxes = _by_image(content["boxes"], names, pa.list_(pa.list_(pa.float64(), 4)))
        counts = pc.list_value_length(boxes).fill_null(0).to_numpy()
        return Evaluation(
            figures=_known({title: content.get(key) for key, title in _TITLES.items()}),
            by_class=_known(content.get("ap50_per_class") or {}),
            outcomes=pc.if_else(hits, HIT, MISS).fill_null(UNLABELLED).to_numpy(),
            boxes=boxes.flatten().flatten().to_numpy().reshape(-1, 4),
            starts=np.concatenate([[0], np.cumsum(counts)]),
        )
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged: delete it, or run `uod-ray evaluate` again") from None


def _known(figures: dict[str, Any]) -> dict[str, float]:
    return {title: float(figure) for title, figure in figures.items() if figure is not None}


def _by_image(entries: dict[str, Any], names: pa.ChunkedArray, kind: pa.DataType) -> pa.Array:
    places = pc.index_in(names.combine_chunks(), pa.array(list(entries.keys()), pa.string()))
    return pa.array(list(entries.values()), kind).take(places)
