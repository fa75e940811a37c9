"""Few windows of an image that together show each of its boxes closely, with its surroundings."""

from collections.abc import Iterator

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Indices, Size
from uod_ray.parameters.refining import ViewParameters

_PLACES = np.array([(x, y) for x in (0.5, 0, 1) for y in (0.5, 0, 1)])
"""Where a window may have its first box, from flush with its start (0) to flush with its end (1)."""


def plan_views(boxes: Doubles, size: Size, parameters: ViewParameters) -> Iterator[tuple[Boxes, Indices]]:
    """Each window, and the boxes that it is for, by greedy set cover. The longest box is served first."""
    extent = np.array(size[::-1])
    lengths = np.maximum((boxes[:, 2:] - boxes[:, :2]).max(axis=1), parameters.least_pixels)
    margins = parameters.margin * lengths[:, None] * [-1, -1, 1, 1]
    needed = (boxes + margins).clip(0, np.tile(extent, 2))
    left = np.argsort(-lengths, kind="stable")
    while len(left):
        sides = lengths[left[0]] * np.geomspace(parameters.closest, parameters.widest, 3)
        windows = np.vstack([_around(needed[left[0]], side, extent) for side in sides])
        is_inside = (needed[left, :2] >= windows[:, None, :2]) & (needed[left, 2:] <= windows[:, None, 2:])
        long_sides = (windows[:, 2:] - windows[:, :2]).max(axis=1)
        serves = is_inside.all(axis=2) & (long_sides[:, None] <= parameters.widest * lengths[left] + 2)
        serves[:, 0] = True
        best = serves.sum(axis=1).argmax()
        yield windows[best], left[serves[best]]
        left = left[~serves[best]]


def _around(box: Doubles, side: float, extent: Indices) -> Boxes:
    """Windows that hold the box in each of `_PLACES`. They are squares, unless the image is too small."""
    shape = np.minimum(np.maximum(side, box[2:] - box[:2]), extent)
    starts = (box[:2] - _PLACES * (shape - (box[2:] - box[:2]))).clip(0, extent - shape)
    return np.hstack([np.floor(starts), np.minimum(np.ceil(starts + shape), extent)]).astype(np.int32)
