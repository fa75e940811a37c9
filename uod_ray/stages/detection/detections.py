"""Applies a detector in actors. Reads features or pixels; writes each image's boxes, scores and classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from uod_ray.arrays import Doubles, Indices
from uod_ray.boxes import as_fractions, rescale
from uod_ray.config import Config
from uod_ray.detector.classifier import pool_boxes
from uod_ray.detector.inputs import Inputs, make_inputs
from uod_ray.detector.model import Detector
from uod_ray.errors import InputError
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.formats.model import Description, SavedModel
from uod_ray.objects.masks import COARSE, coarse_masks
from uod_ray.objects.ranking import MOST_OBJECTS, owners_of, ranks_of, soft_nms
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, flat
from uod_ray.store.shards import Arrays

if TYPE_CHECKING:
    from uod_ray.detector.network import Head

_NESTED = 0.8, 0.8


@dataclass(frozen=True, eq=False)
class Detect(RowStep[Image]):
    """Of each class up to `count` boxes that score `least` or more, best first, in full-size pixels."""

    NAME, VERSION, BY = "detections", 1, "picture"
    SUMMARY = ("boxes", "scores", "groups")

    tokens: Encode
    detector: Detector
    count: int
    least: float

    def depends_on(self) -> object:
        return self.detector.to_arrays(), self.count, self.least

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def compute(self, image: Image) -> Row:
        return self.find(image, self.tokens.inputs(image))

    def find(self, image: Image, inputs: Inputs) -> Row:
        fractions, scores = predict(self.detector, inputs)
        boxes, offsets = rescale(fractions, (1, 1), image.size), np.array([0, len(scores)])
        chosen, scores = soft_nms(boxes, scores, offsets, MOST_OBJECTS, self.least, _NESTED)
        groups = classify(self.detector, inputs, fractions[chosen])
        kept = np.tril(groups[:, None] == groups).sum(axis=1) <= self.count
        return {"boxes": boxes[chosen[kept]].ravel(), "scores": scores[kept], "groups": groups[kept]}


@dataclass(frozen=True, eq=False)
class EncodeAndDetect(Detect):
    """`Detect` from the pixels. It keeps no tokens, but a coarse mask of each box, for `objects.masks`."""

    def depends_on(self) -> object:
        return super().depends_on(), self.tokens.key

    @property
    def reads(self) -> list[RowStep[Any]]:
        return []

    @property
    def summary(self) -> Sequence[str]:
        return *self.SUMMARY, "coarse"

    @property
    def wants_gpu(self) -> bool:
        return True

    def compute(self, image: Image) -> Row:
        tiles = Tiles.from_arrays(features := self.tokens.compute(image))
        row = self.find(image, make_inputs(tiles, features["detail"]))
        return row | {
            "coarse": coarse_masks(tiles, as_fractions(row["boxes"].reshape(-1, 4), image.size)).ravel()
        }


def run(context: Context, images: Images, tokens: Encode, model: SavedModel) -> Arrays:
    """The objects of images whose tokens the run keeps."""
    step = Detect(tokens, model.detector, MOST_OBJECTS, 0.0)
    found = as_objects(replace(context.runner.map(images, step), images=images).summary(*step.SUMMARY))
    count, least = limits(context.config, model.description.threshold)
    return best(found, found["score"] >= least, count)


def limits(config: Config, threshold: float) -> tuple[int, float]:
    """The `count` and `least` that `objects.max_per_image` stands for."""
    wanted = config.objects.max_per_image
    return (MOST_OBJECTS, threshold) if wanted == "auto" else (wanted, 0.0)


def saved(detector: Detector, tokens: Encode, threshold: float, classes: Sequence[str | None]) -> SavedModel:
    description = Description(
        backbone=tokens.weights.name,
        backbone_digest=tokens.weights.digest,
        side=tokens.side,
        zoom=tokens.zoom,
        threshold=threshold,
        classes=list(classes),
    )
    return SavedModel(detector, description)


def as_objects(rows: pa.Table) -> Arrays:
    """The columns of all boxes, by image and falling score, from a summary row for each image."""
    scores, offsets = flat(rows["scores"])
    objects = {"owner": owners_of(offsets), "score": scores, "group": flat(rows["groups"])[0]}
    if "coarse" in rows.column_names:
        objects["coarse"] = flat(rows["coarse"])[0].reshape(-1, COARSE, COARSE)
    return objects | {"boxes": flat(rows["boxes"])[0].reshape(-1, 4)}


def best(objects: Arrays, among: np.ndarray, count: int) -> Arrays:
    """Each image's first `count` objects of those flagged in `among`, with their `rank`."""
    rows = np.flatnonzero(among)
    ranks = ranks_of(objects["owner"][rows])
    return {name: column[rows[ranks < count]] for name, column in objects.items()} | {
        "rank": ranks[ranks < count]
    }


def predict(detector: Detector, inputs: Inputs) -> tuple[Doubles, Doubles]:
    """In a worker: boxes as shares of the image, and their scores."""
    from uod_ray.detector import prediction

    return prediction.predict(_heads(detector), inputs)


def classify(detector: Detector, inputs: Inputs, fractions: Doubles) -> Indices:
    return detector.classifier.classify(pool_boxes(inputs.codes, fractions * (inputs.grid[::-1] * 2)))


@lru_cache(maxsize=1)
def _heads(detector: Detector) -> list["Head"]:
    from uod_ray.detector.network import load_heads

    try:
        return load_heads(detector.heads)
    except ValueError as error:
        raise InputError(f"the model is damaged: {error}") from None
