"""Partly labelled images: which of their places may show an object that has no box.

LDA between the boxed objects and all patches needs no background: objects that lack a box only shorten its
direction, and do not turn it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Flags, Floats, unit
from uod_ray.boxes import Corners, box_ioa, box_iou
from uod_ray.parameters.detector import LikenessParameters
from uod_ray.vectors import discriminants

_SAME = 0.4
"""The IoU above which two boxes show one object."""
_PART = 0.8
"""A box that lies this far inside one of the user's shows a part of that object."""


class BoxedImage(NamedTuple):
    """Boxes are (p, 4), in patches."""

    codes: NDArray[np.int8]
    """(h, w, d)"""
    boxes: Doubles
    crowds: Doubles
    """Regions in which the user has said that objects lack a box."""
    is_among_boxes: bool = False
    """Whether it is a section of a picture that has boxes elsewhere."""


class Likeness(NamedTuple):
    direction: Floats
    """(d,)"""
    offset: float

    def of(self, codes: NDArray[np.int8]) -> Floats:
        """(h, w): about 0 for the usual patch, and 1 for the middle of the median boxed object."""
        return np.asarray(unit(codes.astype(np.float32)) @ self.direction - self.offset)


def fit_likeness(images: Sequence[BoxedImage], shrinkage: float) -> Likeness:
    """At least one of the `images` must have a box."""
    length = images[0].codes.shape[-1]
    count, sums, products, middles = 0, np.zeros(length), np.zeros((length, length)), []
    for image in images:
        patches = unit(image.codes.astype(np.float32))
        rows = patches.reshape(-1, length)
        count, sums, products = count + len(rows), sums + rows.sum(axis=0), products + rows.T @ rows
        middles += [patches[covered(box[None], patches.shape[:2], 0.5)].mean(axis=0) for box in image.boxes]
    mean = sums / count
    covariance = products / count - np.outer(mean, mean)
    objects = np.array(middles) - mean
    directions = discriminants(covariance, shrinkage * np.trace(covariance) / length + 1e-9, objects)
    # An object is most like itself, so the scale comes from how like the others each one is.
    own, total = (objects * directions).sum(axis=1), objects @ directions.sum(axis=0)
    usual = np.median(total - own) / (len(objects) - 1) if len(objects) > 1 else own[0] / 2
    direction = directions.mean(axis=0) / usual if usual > 0 else np.zeros(length)
    return Likeness(direction.astype(np.float32), float(mean @ direction))


def lack_boxes(images: Sequence[BoxedImage], likeness: Likeness, parameters: LikenessParameters) -> bool:
    """Whether the images that have a box hold many look-alikes that have none."""
    inside = outside = 0
    for image in (image for image in images if len(image.boxes) or image.is_among_boxes):
        sure = likeness.of(image.codes) > parameters.sure
        known = np.vstack([image.boxes, image.crowds]) + np.array([-1, -1, 1, 1])
        inside += int((sure & covered(image.boxes, sure.shape)).sum())
        outside += int((sure & ~covered(known, sure.shape)).sum())
    ratio, boxes = outside / max(inside, 1), sum(len(image.boxes) for image in images)
    return ratio >= parameters.ratio and ratio * boxes >= parameters.objects


def look_alikes(image: BoxedImage, likeness: Likeness, least: float) -> Doubles:
    """A box for each patch in the image's `crowds`, and outside its boxes, with a likeness above `least`."""
    alike = likeness.of(image.codes) > least
    rows, columns = np.nonzero(
        alike & covered(image.crowds, alike.shape) & ~covered(image.boxes, alike.shape)
    )
    return np.column_stack([columns, rows, columns + 1, rows + 1]).astype(np.float64)


def covered(boxes: Doubles, grid: tuple[int, ...], share: float = 1) -> Flags:
    """(h, w) the patches in the middle `share` of any of the boxes. Each box has at least one."""
    mask = np.zeros(grid, np.bool_)
    centers = ((boxes[:, :2] + boxes[:, 2:]) / 2).clip(0, grid[::-1])
    reaches = np.maximum(share * (boxes[:, 2:] - boxes[:, :2]) / 2, 0.5)
    starts, stops = np.ceil(centers - reaches - 0.5).clip(0), np.floor(centers + reaches + 0.5)
    for x0, y0, x1, y1 in np.hstack([starts, stops]).astype(int).tolist():
        mask[y0:y1, x0:x1] = True
    return mask


def are_unlabelled(boxes: Corners, given: Corners, regions: Corners) -> Flags:
    """Flag the `boxes` whose centres lie in the unlabelled `regions`, and that show no `given` object."""
    centers = (boxes[:, None, :2] + boxes[:, None, 2:]) / 2
    inside = ((centers >= regions[:, :2]) & (centers < regions[:, 2:])).all(axis=2).any(axis=1)
    is_given = (box_iou(boxes, given) > _SAME) | (box_ioa(boxes, given) > _PART)
    return np.asarray(inside & ~is_given.any(axis=1))
