"""What never changes in a collection, such as a fixed camera's scene or a logo: the median image gradient."""

from collections.abc import Sequence

import cv2
import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Pixels
from uod_ray.boxes import rescale

_SIDE = 96
_FRACTIONS, _FACTORS = (0.3, 0.7), (1, 0.1)
"""A box loses up to nine tenths of its objectness as the scene's share of its gradients rises."""


def gradients(pixels: Pixels) -> Floats:
    """(side, side, 2) of a small, square, grey copy."""
    grey = cv2.resize(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    return np.moveaxis(np.array(np.gradient(grey.astype(np.float32))), 0, -1)


def fit_scene(sample: Sequence[Floats]) -> Floats:
    """From each image's `gradients`. Of a handful of images, the median is too like each of them."""
    return np.asarray(np.median(sample, axis=0) * (len(sample) >= 8), np.float32)


def novelty(boxes: Boxes, pixels: Pixels, scene: Floats) -> Doubles:
    """For each box 1, or less if the scene explains much of its gradients."""
    own = gradients(pixels)
    x0, y0, x1, y1 = rescale(boxes, (pixels.shape[0], pixels.shape[1]), (_SIDE, _SIDE)).T
    sums = cv2.integral(np.dstack([(own * scene).sum(axis=-1), (own * own).sum(axis=-1)]))
    explained, energy = (sums[y1, x1] - sums[y0, x1] - sums[y1, x0] + sums[y0, x0]).T
    return np.asarray(np.interp(explained / (energy + 1), _FRACTIONS, _FACTORS))
