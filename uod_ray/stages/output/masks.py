"""Masks for the reported objects, in actors. Reads pixels, tokens and boxes; writes each mask as RLE."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uod_ray import rle
from uod_ray.arrays import Boxes
from uod_ray.boxes import as_fractions
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image
from uod_ray.execution.step import RowStep
from uod_ray.models.refinement import segment_masks
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.refinement import LONGEST_SIDE, draw_masks
from uod_ray.objects.table import Objects
from uod_ray.parameters.objects import MaskParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.detection.detections import EncodeAndDetect
from uod_ray.stages.detection.outlines import Segment, loaded_segmenter
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


@dataclass(frozen=True)
class DrawMasks(RowStep[Image]):
    """The RLE `counts` of the given `boxes`, a line each."""

    NAME, VERSION, SUMMARY = "masks", 2, ("counts",)

    tokens: Encode
    parameters: MaskParameters

    def depends_on(self) -> object:
        return self.parameters

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def compute(self, image: Image) -> Row:
        boxes, groups = image.inputs["boxes"], image.inputs["groups"]
        pixels, coarse = image.pixels(LONGEST_SIDE), self.coarse(image, boxes)
        return _row(image, draw_masks(pixels, image.size, boxes, groups, coarse, self.parameters))

    def coarse(self, image: Image, boxes: Boxes) -> NDArray[np.uint8]:
        return coarse_masks(self.tokens.of(image), as_fractions(boxes, image.size), self.parameters)


@dataclass(frozen=True)
class DrawDetectedMasks(DrawMasks):
    """For a run that keeps no tokens. The backbone runs again only for boxes below the model's threshold."""

    detections: EncodeAndDetect

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.detections]

    def coarse(self, image: Image, boxes: Boxes) -> NDArray[np.uint8]:
        row = image.row(self.detections)
        stored = dict(zip(map(tuple, row["boxes"].reshape(-1, 4).tolist()), row["coarse"], strict=False))
        wanted = list(map(tuple, boxes.tolist()))
        if stored.keys() >= set(wanted):
            return np.array([stored[box] for box in wanted])
        return coarse_masks(
            Tiles.from_arrays(self.tokens.compute(image)), as_fractions(boxes, image.size), self.parameters
        )


@dataclass(frozen=True)
class SegmentMasks(Segment):
    """`DrawMasks` by the segmenter."""

    NAME, VERSION, SUMMARY = "masks", 1, ("counts",)

    def compute(self, image: Image) -> Row:
        segmenter, pixels = loaded_segmenter(self.weights), image.pixels(LONGEST_SIDE)
        boxes, groups = image.inputs["boxes"], image.inputs["groups"]
        return _row(image, segment_masks(segmenter, pixels, image.size, boxes, groups, self.views))


def _row(image: Image, masks: list[rle.Rle]) -> Row:
    if section := image.section:
        masks = [rle.moved(mask, *section.box[:2], section.picture_size) for mask in masks]
    return {"counts": "\n".join(mask["counts"] for mask in masks)}


def run(context: Context, cut: Cut, objects: Objects, step: DrawMasks | SegmentMasks) -> Objects:
    """Give a mask to each reported object that has none. An image on which that fails leaves the job."""
    rows = np.flatnonzero(objects.reported & np.equal(objects.masks, np.array(None)))
    if not len(rows):
        return objects
    boxed, members, boxes = cut.share_out(objects.owners[rows], objects.boxes[rows])
    given = cut.parts.take(boxed).given(
        [{"boxes": boxes[own], "groups": objects.groups[rows[own]]} for own in members]
    )
    output = context.runner.map(given, step)
    context.runner.fail_with(cut.images.take(cut.sections.owners[boxed]), given)

    masks = objects.masks.copy()
    if len(output.images):
        texts = replace(output, images=given).summary("counts")["counts"].to_pylist()
        for own, text in zip(members, texts, strict=True):
            masks[rows[own]] = text and text.split("\n")
    return replace(objects, masks=masks)
