"""The predictor's counterpart of the steps that follow a job's detections."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from uod_ray.arrays import Doubles, Indices, Pixels, Size
from uod_ray.detector.crop_classifier import CropClassifier
from uod_ray.formats.images.regions import Regions
from uod_ray.models.backbone import Backbone
from uod_ray.models.crops import describe_crops, reclassified
from uod_ray.models.refinement import find_outlines
from uod_ray.models.segmenter import Segmenter
from uod_ray.objects.refinement import LONGEST_SIDE
from uod_ray.objects.sections import Sections
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Outlines, Style, prompted, tighten
from uod_ray.parameters import Recipe


@dataclass(frozen=True)
class SecondLook:
    recipe: Recipe
    backbone: Backbone
    crops: CropClassifier | None
    refiner: tuple[Segmenter, Style] | None
    threshold: float

    def at(self, image: Regions, sections: Sections, found: Objects) -> Objects:
        """Tighten the objects of the `sections` with the segmenter, and class them by their crops."""
        recipe, factor = self.recipe, 1.0

        @lru_cache(maxsize=1)
        def read(section: int) -> tuple[Pixels, Size]:
            x0, y0, x1, y1 = sections.boxes[section].tolist()
            return image.read((x0, y0, x1, y1), LONGEST_SIDE), (y1 - y0, x1 - x0)

        if self.refiner:
            (segmenter, style), rows = self.refiner, prompted(found, recipe.tightening)
            parts = [Outlines(np.zeros((0, 4)), np.zeros(0))]
            parts += [
                find_outlines(segmenter, *read(at), own, recipe.views) for at, own in _by_section(found, rows)
            ]
            outlines = Outlines(*map(np.concatenate, zip(*parts, strict=True)))
            found = tighten(found, sections.shapes, rows, outlines, style, recipe.tightening)
            factor = recipe.crops.stranger if style.rescores else 1
        if self.crops and len(rows := prompted(found, recipe.tightening)):
            descriptors = [
                describe_crops(self.backbone, *read(at), own) for at, own in _by_section(found, rows)
            ]
            floors = recipe.tightening.least_score, self.threshold
            found = reclassified(found, rows, self.crops.judge(np.vstack(descriptors)), factor, floors)
        return found


def _by_section(objects: Objects, rows: Indices) -> list[tuple[int, Doubles]]:
    owners, boxes = objects.owners[rows], objects.boxes[rows].astype(np.float64)
    return [(owner, boxes[owners == owner]) for owner in np.unique(owners).tolist()]
