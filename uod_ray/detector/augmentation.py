"""Mirrored, rescaled and recoloured crops of a labelled image, for the backbone to see anew."""

import numpy as np
from PIL import Image

from uod_ray.arrays import Doubles, Pixels, Size
from uod_ray.boxes import box_areas

_SIDE = 24
"""Of a crop, in patches."""
LARGEST_SCALE = 1.45
_SMALLEST_SCALE, _ASPECTS = 0.6, (0.85, 1.18)


def random_crop(
    pixels: Pixels, boxes: Doubles, grid: Size, patch: int, rng: np.random.Generator, zoom: float = 1
) -> tuple[Pixels, Doubles, Doubles]:
    """A crop around one of `boxes`, what it holds of each box, and which share of the box that is.

    `grid` is the image in patches at its usual scale. Boxes come as shares of the image, and go in patches.
    The larger the `zoom`, the further crops may shrink: distant objects vary more in size.
    """
    scales = _SMALLEST_SCALE / zoom**0.5, LARGEST_SCALE
    scale, aspect = np.exp(rng.uniform(*np.log([scales, _ASPECTS]).T))
    whole = np.maximum(np.rint(scale * np.array([grid[1] * aspect, grid[0] / aspect])), 1)
    extent = np.minimum(whole, _SIDE)
    center = rng.choice(boxes).reshape(2, 2).mean(axis=0) if len(boxes) else rng.random(2)
    start = (center * whole - rng.uniform(0.2, 0.8, 2) * extent).clip(0, whole - extent)
    window = np.append(start / whole, np.minimum((start + extent) / whole, 1)) * (pixels.shape[1::-1] * 2)
    width, height = (patch * extent).astype(int).tolist()
    crop = np.asarray(
        Image.fromarray(pixels).resize((width, height), Image.Resampling.BICUBIC, tuple(window))
    )

    moved = boxes * np.tile(whole, 2) - np.tile(start, 2)
    cut = moved.clip(0, np.tile(extent, 2))
    visible = box_areas(cut) / box_areas(moved)
    if rng.random() < 0.5:
        crop, cut = crop[:, ::-1], cut[:, [2, 1, 0, 3]] * [-1, 1, -1, 1] + [extent[0], 0, extent[0], 0]
    return _recolor(crop, rng), cut, visible


def _recolor(pixels: Pixels, rng: np.random.Generator) -> Pixels:
    gains = rng.uniform(0.8, 1.2) * rng.uniform(0.93, 1.07, 3)
    changed = (pixels - np.float32(128)) * gains.astype(np.float32) + np.float32(rng.uniform(108, 148))
    return np.ascontiguousarray(changed.clip(0, 255), np.uint8)
