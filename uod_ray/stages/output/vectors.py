"""A vector for each reported object, by which a run is searched. Reads tokens, or the detector's rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Codes, Indices
from uod_ray.boxes import as_fractions, box_iou, paired_intersections
from uod_ray.detector.classifier import box_vectors
from uod_ray.execution.context import Context, Stopwatch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import RowStep
from uod_ray.objects.table import Objects
from uod_ray.regions.deep.tiles import stitch
from uod_ray.stages.detection.detections import Detect
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row

_BOXES_AT_ONCE = 256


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
        row = image.row(self.tokens, "codes", "origins")
        codes = stitch(row["codes"], row["origins"])
        return {"vectors": box_vectors(codes, as_fractions(image.inputs["boxes"], image.size)).tobytes()}


def run(timed: Stopwatch, cut: Cut, objects: Objects, source: Encode | Detect) -> Codes:
    """A row for each of the reported objects. An image on which that fails leaves the job.

    `Detect` has stored those of its own boxes, so choosing other boxes among them costs no work.
    """
    objects, tokens = objects.where(objects.reported), tokens_of(source)
    vectors = np.zeros((len(objects), tokens.weights.token_length), np.int8)
    is_detected = ~objects.given & isinstance(source, Detect)
    if isinstance(source, Detect) and is_detected.any():
        _look_up(timed.context, cut, objects, np.flatnonzero(is_detected), source, vectors)
    if not is_detected.all():
        timed("vectors", _pool, cut, objects, np.flatnonzero(~is_detected), tokens, vectors)
    return vectors


def tokens_of(source: Encode | Detect) -> Encode:
    return source.tokens if isinstance(source, Detect) else source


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
    context: Context, cut: Cut, objects: Objects, rows: Indices, step: Detect, vectors: Codes
) -> None:
    """Give each the vector of the step's box that it overlaps most, since a later step may have moved it."""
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


def _rows(output: Output, parts: Images, *columns: str) -> Iterator[tuple[int, Row]]:
    """Of the parts that have not failed, each with its place in `parts`."""
    places = pc.index_in(output.images.keys(), parts.keys()).to_numpy()
    return ((places[at], row) for at, row in output.read(*columns))
