"""The score matrix S_ij of Vo et al. (CVPR 2019): Hough matching, then the top-k stand-out scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Indices, Size
from uod_ray.matching.appearance import quantize
from uod_ray.matching.backgrounds import Backgrounds, find_backgrounds
from uod_ray.matching.hough import Side, aspect_ratios, hough_scores, measure
from uod_ray.matching.scratch import Scratch
from uod_ray.matching.standout import Entries, top_standout

MAX_BOXES = 2**15
"""Per image: a 16-bit number names a box or its background."""


def arrange(boxes: Boxes) -> Indices:
    """The order in which `Regions` needs an image's boxes: by aspect ratio, so that matches form a band."""
    return np.argsort(aspect_ratios(boxes), kind="stable")


def index_regions(boxes: Boxes) -> dict[str, NDArray[Any]]:
    """An image's background sets, computed once from its arranged boxes, as named 1-D arrays."""
    if not 0 < len(boxes) <= MAX_BOXES:
        raise ValueError(f"expected 1 to {MAX_BOXES} boxes, got {len(boxes)}")
    return find_backgrounds(boxes)._asdict()


class Regions:
    """An image's p arranged boxes, ready to be matched.

    `descriptors` is (p, d), float16 or float32, and `index` is `index_regions(boxes)`.
    """

    def __init__(
        self,
        boxes: Boxes,
        size: Size,
        descriptors: NDArray[np.floating[Any]],
        index: Mapping[str, NDArray[Any]],
    ) -> None:
        self.count, self.components = descriptors.shape
        if not len(boxes) == len(index["order"]) == self.count:
            raise ValueError("expected boxes, descriptors and an index of the same regions")
        self.side = Side(measure(boxes, size), quantize(descriptors))
        # Copies: Numba would compile every kernel a second time for read-only arrays.
        self.backgrounds = Backgrounds(*(np.array(index[name]) for name in Backgrounds._fields))


class HoughMatcher:
    """Matches pairs of images, one at a time, keeping `entries` scores of each."""

    def __init__(self, entries: int) -> None:
        if entries < 1:
            raise ValueError(f"expected at least one entry, got {entries}")
        self._entries = entries
        self._scratch = Scratch()

    def match(self, a: Regions, b: Regions) -> Entries:
        """The largest positive stand-out scores: boxes of a, boxes of b and scores.

        The largest comes first. Equal scores are ordered by the box of a, then by that of b.
        """
        if a.components != b.components:
            raise ValueError(f"expected descriptors of one length, got {a.components} and {b.components}")
        matches = hough_scores(a.side, b.side, (1, 1), self._scratch)
        return top_standout(matches, a.backgrounds, b.backgrounds, self._entries, self._scratch)
