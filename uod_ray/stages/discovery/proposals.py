"""A step of the regions stage. Reads pixels, or the user's boxes; writes each image's candidate boxes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Size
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
            boxes, rows, filtered = self._usable(proposed, image.reduced_size)
            # A blob may be only a few of the reduced image's pixels, so its corners are rounded just once.
            is_exact = self.features and self.features.blobs
            full_boxes = rescale(rows[:, :4] if is_exact else boxes, image.reduced_size, image.size)
        else:
            full_boxes, rows, filtered = self._usable(image.boxes, image.size)
            boxes = rescale(full_boxes, image.size, image.reduced_size)
        order = arrange(boxes)
        return {
            "boxes": boxes[order],
            "full_boxes": full_boxes[order],
            "priors": rows[order, 4:].astype(np.float32).ravel(),
            "filtered": filtered,
        }

    def _usable(self, rows: Doubles, size: Size) -> tuple[Boxes, Doubles, int]:
        """Whole pixels inside the image, their own `rows`, and how many boxes the border filter dropped.

        A filter may not leave nothing.
        """
        height, width = size
        boxes = np.clip(np.floor(rows[:, :4] + 0.5), 0, [width, height] * 2).astype(np.int32)
        keep = whole = (boxes[:, 2:] > boxes[:, :2]).all(axis=1)
        if not keep.any():
            image = np.array([[0, 0, width, height]], np.int32)
            return image, image.astype(np.float64), 0
        if self.border_filter and (clear := border_filter(boxes, size)).any():
            keep = clear
        return boxes[keep], rows[keep], int(whole.sum() - keep.sum())
