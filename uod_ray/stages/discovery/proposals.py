"""A step of the regions stage. Reads pixels, or the user's boxes; writes each image's candidate boxes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Size
from uod_ray.boxes import border_filter, rescale
from uod_ray.execution.images import Image
from uod_ray.execution.step import RowStep
from uod_ray.matching.pair import arrange
from uod_ray.methods.features import Features
from uod_ray.methods.plugins import MethodSpec
from uod_ray.store.columns import Row


@dataclass(frozen=True)
class Propose(RowStep[Image]):
    """`boxes` in the reduced image, at least one, and the same as `full_boxes` in the full-size one.

    `priors` has a number for each, or is empty if the method gives none. `filtered` counts the boxes that
    the border filter dropped. The rows outlast any change of descriptor.
    """

    NAME, VERSION = "regions/proposals", 2
    SUMMARY = ("full_boxes", "priors", "filtered")

    proposer: MethodSpec
    features: Features | None
    """Only if the method uses them."""
    border_filter: bool
    seed: int

    def depends_on(self) -> object:
        return (
            self.proposer.key,
            self.features and self.features.key,
            self.border_filter,
            self.seed,
        )

    @property
    def reads(self) -> list[RowStep[Any]]:
        return self.features.reads if self.features else []

    @property
    def wants_gpu(self) -> bool:
        return self.proposer.wants_gpu

    def compute(self, image: Image) -> Row:
        if image.boxes is None:
            rng = np.random.default_rng([self.seed, int(image.id, 16)])
            features = [self.features.of(image)] if self.features else []
            # A copy, since a plug-in may draw on the pixels, which the next step of this pass gets too.
            proposed = self.proposer.propose(image.pixels().copy(), rng, *features)
            boxes, priors, filtered = self._usable(proposed, image.reduced_size)
            full_boxes = rescale(boxes, image.reduced_size, image.size)
        else:
            full_boxes, priors, filtered = self._usable(image.boxes, image.size)
            boxes = rescale(full_boxes, image.size, image.reduced_size)
        order = arrange(boxes)
        return {
            "boxes": boxes[order],
            "full_boxes": full_boxes[order],
            "priors": priors[order].ravel(),
            "filtered": filtered,
        }

    def _usable(self, rows: Doubles, size: Size) -> tuple[Boxes, Floats, int]:
        """Whole pixels inside the image, any further column, and how many boxes the border filter dropped.

        A filter may not leave nothing.
        """
        height, width = size
        boxes = np.clip(np.floor(rows[:, :4] + 0.5), 0, [width, height] * 2).astype(np.int32)
        keep = whole = (boxes[:, 2:] > boxes[:, :2]).all(axis=1)
        if not keep.any():
            return np.array([[0, 0, width, height]], np.int32), np.empty((1, 0), np.float32), 0
        if self.border_filter and (clear := border_filter(boxes, size)).any():
            keep = clear
        return boxes[keep], rows[keep, 4:].astype(np.float32), int(whole.sum() - keep.sum())
