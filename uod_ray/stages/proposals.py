"""A step of the regions stage: each image's candidate boxes, from a method or from the user."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Size
from uod_ray.boxes import border_filter, rescale
from uod_ray.matching.pair import arrange
from uod_ray.methods.plugins import Recipe
from uod_ray.stages.images import Image
from uod_ray.store.shards import Arrays, Shards


@dataclass(frozen=True)
class Proposals:
    """Computed when first asked for, and kept: they outlast any change of collection or descriptor."""

    shards: Shards
    proposer: Recipe
    border_filter: bool
    seed: int

    def of(self, image: Image) -> Arrays:
        """`boxes` in the reduced image, at least one, and the same as `full_boxes` in the full-size one.

        `priors` has a number for each, or is empty if the method gives none.
        """
        if (found := self.shards.find(image.id)) is None:
            found = self._propose(image)
            self.shards.write(image.id, found)
        return found

    def _propose(self, image: Image) -> Arrays:
        if image.boxes is None:
            rng = np.random.default_rng([self.seed, int(image.id, 16)])
            boxes, priors = self._usable(self.proposer.propose(image.pixels(), rng), image.reduced_size)
            full_boxes = rescale(boxes, image.reduced_size, image.size)
        else:
            full_boxes, priors = self._usable(image.boxes, image.size)
            boxes = rescale(full_boxes, image.size, image.reduced_size)
        order = arrange(boxes)
        return {"boxes": boxes[order], "full_boxes": full_boxes[order], "priors": priors[order].ravel()}

    def _usable(self, rows: Doubles, size: Size) -> tuple[Boxes, Floats]:
        """Whole pixels inside the image, and any further column. A filter may not leave nothing."""
        height, width = size
        boxes = np.clip(np.floor(rows[:, :4] + 0.5), 0, [width, height] * 2).astype(np.int32)
        keep = (boxes[:, 2:] > boxes[:, :2]).all(axis=1)
        if not keep.any():
            return np.array([[0, 0, width, height]], np.int32), np.empty((1, 0), np.float32)
        if self.border_filter and (clear := border_filter(boxes, size)).any():
            keep = clear
        return boxes[keep], rows[keep, 4:].astype(np.float32)
