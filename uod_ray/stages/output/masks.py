"""Masks for the reported objects, in actors. Reads pixels, tokens and boxes; writes each mask as RLE."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes
from uod_ray.boxes import as_fractions
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.refinement import LONGEST_SIDE, draw_masks
from uod_ray.objects.table import Objects
from uod_ray.parameters.objects import MaskParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.detection.detections import EncodeAndDetect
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
        masks = draw_masks(pixels, image.size, boxes, groups, coarse, self.parameters)
        return {"counts": "\n".join(mask["counts"] for mask in masks)}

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


def run(context: Context, images: Images, objects: Objects, step: DrawMasks) -> Objects:
    """Give a mask to each reported object that has none. An image on which that fails leaves the job."""
    rows = np.flatnonzero(objects.reported & np.equal(objects.masks, np.array(None)))
    if not len(rows):
        return objects
    owners, starts = np.unique(objects.owners[rows], return_index=True)
    rows_by_image, boxed = np.split(rows, starts[1:]), images.take(owners)
    given = boxed.given(
        [{"boxes": objects.boxes[own], "groups": objects.groups[own]} for own in rows_by_image]
    )
    output, failures = context.runner.map(given, step), context.runner.failures
    ids = zip(boxed.keys().to_pylist(), given.keys().to_pylist(), strict=True)
    failures |= {id: failures[other] for id, other in ids if other in failures}

    masks = objects.masks.copy()
    if len(output.images):
        texts = replace(output, images=given).summary("counts")["counts"].to_pylist()
        for own, text in zip(rows_by_image, texts, strict=True):
            masks[own] = text and text.split("\n")
    return replace(objects, masks=masks)
