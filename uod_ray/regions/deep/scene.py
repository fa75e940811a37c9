"""What never changes in a collection, such as a fixed camera's scene or a logo: the median image gradient."""

from collections.abc import Sequence

import cv2
import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices, Pixels, Size
from uod_ray.boxes import rescale
from uod_ray.parameters.regions import ForegroundParameters, ProposalParameters

_SIDE = 96


def gradients(pixels: Pixels) -> Floats:
    """(side, side, 2) of a small, square, grey copy."""
    grey = cv2.resize(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    return np.moveaxis(np.array(np.gradient(grey.astype(np.float32))), 0, -1)


def fit_scene(sample: Sequence[Floats], parameters: ForegroundParameters) -> Floats:
    """From each image's `gradients`. Of too few images it is 0."""
    median = np.median(sample[: parameters.scene_images], axis=0)
    return np.asarray(median * (len(sample) >= parameters.fewest_scene_images), np.float32)


def novelty(boxes: Boxes, pixels: Pixels, scene: Floats, parameters: ProposalParameters) -> Doubles:
    """For each box 1, or less if the scene explains much of its gradients."""
    return _novelty(boxes, (pixels.shape[0], pixels.shape[1]), gradients(pixels), scene, parameters)


def is_fixed(sample: Sequence[Floats], scene: Floats, parameters: ProposalParameters) -> bool:
    """Whether the scene explains much of the median image, given each one's `gradients`."""
    whole = np.array([[0, 0, 1, 1]], np.int32)
    return bool(np.median([_novelty(whole, (1, 1), own, scene, parameters) for own in sample]) < 1)


def patch_novelty(
    patches: Indices, grid: Size, own: Floats, scene: Floats, parameters: ProposalParameters
) -> Doubles:
    """`novelty` of some patches, by their numbers, in an image whose `gradients` are its `own`."""
    corners = np.tile(np.column_stack(np.divmod(patches, grid[1])[::-1]), 2)
    return _novelty((corners + np.array([0, 0, 1, 1])).astype(np.int32), grid, own, scene, parameters)


def _novelty(boxes: Boxes, size: Size, own: Floats, scene: Floats, parameters: ProposalParameters) -> Doubles:
    x0, y0, x1, y1 = rescale(boxes, size, (_SIDE, _SIDE)).T
    sums = cv2.integral(np.dstack([(own * scene).sum(axis=-1), (own * own).sum(axis=-1)]))
    explained, energy = (sums[y1, x1] - sums[y0, x1] - sums[y1, x0] + sums[y0, x0]).T
    shares = parameters.novel, parameters.explained
    return np.asarray(np.interp(explained / (energy + 1), shares, (1, parameters.scene_factor)))
