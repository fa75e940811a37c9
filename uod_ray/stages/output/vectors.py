"""A vector for each reported object, by which a run is searched. Reads tokens, or the detector's rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Codes, Doubles, Indices
from uod_ray.boxes import as_fractions, box_iou, nms, paired_intersections
from uod_ray.detector.classifier import box_vectors
from uod_ray.execution.context import Context, Stopwatch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import RowStep
from uod_ray.objects.fusion import fuse
from uod_ray.objects.table import Objects
from uod_ray.parameters.objects import FusionParameters
from uod_ray.regions.deep.tiles import stitch
from uod_ray.stages.detection.candidates import PairUp
from uod_ray.stages.detection.detections import Detect
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row

_BOXES_AT_ONCE = 256
_SAME_BOX = 0.7
"""From this IoU on, one box's vector serves for another."""
_FEWEST_LIKELY, _LIKELY_SHARE = 16, 0.25


@dataclass(frozen=True)
class PoolVectors(RowStep[Image]):
    """The vectors of the given `boxes`, end to end. As bytes, Parquet stores them twenty times as fast."""

    NAME, VERSION = "vectors", 1

    tokens: Encode

    def depends_on(self) -> object:
        return None

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def compute(self, image: Image) -> Row:
        return {"vectors": _pooled(self.tokens, image, image.inputs["boxes"])}


@dataclass(frozen=True, eq=False)
class LikelyVectors(RowStep[Image]):
    """For a run that keeps no tokens: the `boxes` of the likelier candidates, and their `vectors`."""

    NAME, VERSION = "vectors", 1

    pair_up: PairUp
    parameters: FusionParameters

    def depends_on(self) -> object:
        return self.parameters.detector

    @property
    def tokens(self) -> Encode:
        return self.pair_up.tokens

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens, self.pair_up.proposals, self.pair_up]

    def compute(self, image: Image) -> Row:
        row, priors = image.row(self.pair_up), image.row(self.pair_up.proposals)["priors"]
        # An image in which nothing is proposed has one box, and no prior.
        shares = priors[row["sources"]] / max(priors.max(), 1e-30) if len(priors) else np.ones(1, np.float32)
        boxes = row["boxes"].reshape(-1, 4)
        guesses = fuse(shares, row["agreements"], row["support"], 0, self.parameters)
        kept = nms(boxes, guesses, _SAME_BOX, len(boxes))
        kept = kept[: max(_FEWEST_LIKELY, (guesses[kept] >= _LIKELY_SHARE * guesses.max()).sum())]
        return {"boxes": boxes[kept].ravel(), "vectors": _pooled(self.tokens, image, boxes[kept])}


Source = Encode | Detect | LikelyVectors


def _pooled(tokens: Encode, image: Image, boxes: Boxes) -> bytes:
    row = image.row(tokens, "codes", "origins")
    return box_vectors(stitch(row["codes"], row["origins"]), as_fractions(boxes, image.size)).tobytes()


def run(timed: Stopwatch, cut: Cut, objects: Objects, source: Source) -> Codes:
    """A row for each of the reported objects. An image on which that fails leaves the job.

    `Detect` has stored those of its own boxes, so choosing other boxes among them costs no work.
    """
    objects, tokens = objects.where(objects.reported), tokens_of(source)
    vectors = np.zeros((len(objects), tokens.weights.token_length), np.int8)
    is_known = ~objects.given & (not isinstance(source, Encode))
    if not isinstance(source, Encode) and is_known.any():
        overlaps = _look_up(timed.context, cut, objects, np.flatnonzero(is_known), source, vectors)
        is_known &= isinstance(source, Detect) | (overlaps >= _SAME_BOX)
    if not is_known.all():
        timed("vectors", _pool, cut, objects, np.flatnonzero(~is_known), tokens, vectors)
    return vectors


def tokens_of(source: Source) -> Encode:
    return source if isinstance(source, Encode) else source.tokens


def _pool(
    context: Context, cut: Cut, objects: Objects, rows: Indices, tokens: Encode, vectors: Codes
) -> None:
    """Fill in these `rows` of `vectors`."""
    boxed, members, boxes = cut.share_out(objects.owners[rows], objects.boxes[rows])
    parts = cut.parts.take(boxed).given([{"boxes": boxes[own]} for own in members])
    output = context.runner.map(parts, PoolVectors(tokens))
    context.runner.fail_with(cut.images.take(cut.sections.owners[boxed]), parts)
    for at, row in _rows(output, parts, "vectors"):
        vectors[rows[members[at]]] = np.frombuffer(row["vectors"], np.int8).reshape(-1, vectors.shape[1])


def _look_up(
    context: Context, cut: Cut, objects: Objects, rows: Indices, step: Detect | LikelyVectors, vectors: Codes
) -> Doubles:
    """Give each the vector of the step's box that it overlaps most, since a later step may have moved it.

    Returns those IoUs, for all objects.
    """
    sections, owners, overlaps = cut.sections, objects.owners[rows], np.zeros(len(objects))
    for at, row in _rows(context.runner.map(cut.parts, step), cut.parts, "boxes", "vectors"):
        own, frame = rows[slice(*np.searchsorted(owners, sections.owners[at] + [0, 1]))], sections.boxes[at]
        own = own[paired_intersections(objects.boxes[own], frame) > 0]
        detected = row["boxes"].reshape(-1, 4) + np.tile(frame[:2], 2)
        stored = np.frombuffer(row["vectors"], np.int8).reshape(-1, vectors.shape[1])
        for some in np.split(own, range(_BOXES_AT_ONCE, len(own), _BOXES_AT_ONCE)) if len(stored) else ():
            iou = box_iou(objects.boxes[some], detected)
            is_closer = iou.max(axis=1) > overlaps[some]
            vectors[some[is_closer]] = stored[iou[is_closer].argmax(axis=1)]
            overlaps[some] = np.maximum(overlaps[some], iou.max(axis=1))
    return overlaps


def _rows(output: Output, parts: Images, *columns: str) -> Iterator[tuple[int, Row]]:
    """Of the parts that have not failed, each with its place in `parts`."""
    places = pc.index_in(output.images.keys(), parts.keys()).to_numpy()
    return ((places[at], row) for at, row in output.read(*columns))
