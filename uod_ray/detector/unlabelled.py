"""Partly labelled images: which of their places may show an object that has no box."""

import numpy as np

from uod_ray.arrays import Flags
from uod_ray.boxes import Corners, box_ioa, box_iou

_SAME = 0.4
"""The IoU above which two boxes show one object."""
_PART = 0.8
"""A box that lies this far inside one of the user's shows a part of that object."""


def are_unlabelled(boxes: Corners, given: Corners, regions: Corners) -> Flags:
    """Flag the `boxes` whose centres lie in the unlabelled `regions`, and that show no `given` object."""
    centers = (boxes[:, None, :2] + boxes[:, None, 2:]) / 2
    inside = ((centers >= regions[:, :2]) & (centers < regions[:, 2:])).all(axis=2).any(axis=1)
    is_given = (box_iou(boxes, given) > _SAME) | (box_ioa(boxes, given) > _PART)
    return np.asarray(inside & ~is_given.any(axis=1))
