"""Masks of one group that share no pixel."""

from collections.abc import Callable

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Boxes, Flags, Indices, Size


def distinct_masks(size: Size, boxes: Boxes, groups: Indices, draw: Callable[[int], Flags]) -> list[rle.Rle]:
    """A mask inside each box, in an image of `size`. `draw` gives a box's own pixels, by its row.

    The boxes come best first, and a mask does not depend on those after it. Objects of one group share no
    pixel, unless better ones have left none of a box.
    """
    masks, taken = dict[int, rle.Rle](), np.zeros(size, np.bool_)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        for member in members.tolist():
            x0, y0, x1, y1 = boxes[member].tolist()
            free, own = ~taken[y0:y1, x0:x1], draw(member)
            window = next(each for each in (own & free, free, own, ~own) if each.any())
            taken[y0:y1, x0:x1] |= window
            masks[member] = rle.encode_window(window, x0, y0, size)
        for x0, y0, x1, y1 in boxes[members]:
            taken[y0:y1, x0:x1] = False
    return [masks[member] for member in range(len(boxes))]
