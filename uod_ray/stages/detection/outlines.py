"""An outline for each given box, in actors: by the segmenter from pixels, or from the tokens' regions."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Flags, Indices
from uod_ray.boxes import Corners
from uod_ray.execution.context import Context
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.models.refinement import find_outlines
from uod_ray.models.registry import load_segmenter
from uod_ray.models.segmenter import Segmenter
from uod_ray.models.weights import Weights
from uod_ray.objects.refinement import LONGEST_SIDE
from uod_ray.objects.snapping import salient_regions, snap
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Outlines, Style, prompted, tighten
from uod_ray.parameters.refining import SnappingParameters, ViewParameters
from uod_ray.parameters.regions import SaliencyParameters
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, flat


@lru_cache(maxsize=1)
def loaded_segmenter(weights: Weights) -> Segmenter:
    """In a worker."""
    device = use_torch()
    return load_segmenter(weights, "cpu" if weights.device == "cpu" else device)


@dataclass(frozen=True)
class Segment(RowStep[Image]):
    """The segmenter's `Outlines` of the given `boxes`."""

    NAME, VERSION = "outlines/segmenter", 1
    SUMMARY: ClassVar[tuple[str, ...]] = Outlines._fields

    weights: Weights
    views: ViewParameters

    def depends_on(self) -> object:
        return self.weights.key, self.views

    @property
    def wants_gpu(self) -> bool:
        return self.weights.device != "cpu"

    def compute(self, image: Image) -> Row:
        segmenter, pixels = loaded_segmenter(self.weights), image.pixels(LONGEST_SIDE)
        found = find_outlines(segmenter, pixels, image.size, image.inputs["boxes"], self.views)
        return {"boxes": found.boxes.ravel(), "qualities": found.qualities}


@dataclass(frozen=True)
class Snap(RowStep[Image]):
    """The `Outlines` of the given `boxes` among the image's merged regions."""

    NAME, VERSION, SUMMARY = "outlines/snapping", 1, Outlines._fields

    tokens: Encode
    saliency: SaliencyParameters
    edge: float
    parameters: SnappingParameters

    def depends_on(self) -> object:
        return self.saliency, self.edge, self.parameters

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def compute(self, image: Image) -> Row:
        pixels = self.tokens.pixels(image)
        regions, saliency = salient_regions(self.tokens.of(image), pixels, self.saliency, self.edge)
        regions *= np.tile(np.divide(image.size, pixels.shape[:2])[::-1], 2)
        found = snap(image.inputs["boxes"], regions, saliency, self.parameters)
        return {"boxes": found.boxes.ravel(), "qualities": found.qualities}


def for_boxes(
    context: Context, images: Images, owners: Indices, boxes: Corners, step: RowStep[Image]
) -> tuple[Flags, list[NDArray[Any]]]:
    """Give each image its boxes, whose `owners` are sorted. An image on which `step` fails leaves the job.

    Returns which boxes have an answer, and the answers: each of the step's `SUMMARY` columns, end to end.
    """
    boxed, starts = np.unique(owners, return_index=True)
    given = images.take(boxed).given(
        [{"boxes": own} for own in np.split(boxes.astype(np.float64), starts)[1:]]
    )
    if len(given):
        output = context.runner.map(given, step)
        context.runner.fail_with(images.take(boxed), given)
    if not len(given) or not len(output.images):
        return np.zeros(len(owners), np.bool_), [np.zeros(0, np.int64) for _ in step.SUMMARY]
    columns = [flat(column) for column in replace(output, images=given).summary(*step.SUMMARY).columns]
    return np.isin(owners, boxed[np.diff(columns[0][1]) > 0]), [values for values, _ in columns]


def run(context: Context, images: Images, owners: Indices, boxes: Corners, step: Segment | Snap) -> Outlines:
    has_answer, (found, qualities) = for_boxes(context, images, owners, boxes, step)
    outlines = Outlines(boxes.astype(np.float64), np.zeros(len(boxes)))
    outlines.boxes[has_answer], outlines.qualities[has_answer] = found.reshape(-1, 4), qualities
    return outlines


def tightened(
    context: Context,
    images: Images,
    objects: Objects,
    step: Segment | Snap,
    style: Style,
    rows: Indices | None = None,
) -> Objects:
    """Tighten these `rows`, or else the likely objects."""
    parameters = context.config.experimental.tightening
    rows = prompted(objects, parameters) if rows is None else rows
    outlines = run(context, images, objects.owners[rows], objects.boxes[rows], step)
    return tighten(objects, images.shapes, rows, outlines, style, parameters)
