"""Mirrored, rescaled and recoloured crops of a labelled image, for the backbone to see anew."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from uod_ray.arrays import Doubles, Pixels, Size
from uod_ray.boxes import box_areas
from uod_ray.parameters.detector import AugmentationParameters


class Crop(NamedTuple):
    pixels: Pixels
    boxes: Doubles
    """What it holds of each box, ..."""
    visible: Doubles
    """... and which share of the box that is."""
    is_mirrored: bool


def random_crop(
    pixels: Pixels,
    boxes: Doubles,
    centers: int,
    grid: Size,
    patch: int,
    rng: np.random.Generator,
    zoom: float,
    parameters: AugmentationParameters,
) -> Crop:
    """A crop around one of the first `centers` of `boxes`.

    `grid` is the image in patches at its usual scale. Boxes come as shares of the image, and go in patches.
    """
    scales = parameters.smallest_scale / zoom**0.5, parameters.largest_scale
    aspects = parameters.narrowest, parameters.widest
    scale, aspect = np.exp(rng.uniform(*np.log([scales, aspects]).T))
    whole = np.maximum(np.rint(scale * np.array([grid[1] * aspect, grid[0] / aspect])), 1)
    extent = np.minimum(whole, parameters.side)
    center = rng.choice(boxes[:centers]).reshape(2, 2).mean(axis=0) if centers else rng.random(2)
    start = (center * whole - rng.uniform(0.2, 0.8, 2) * extent).clip(0, whole - extent)
    window = np.append(start / whole, np.minimum((start + extent) / whole, 1)) * (pixels.shape[1::-1] * 2)
    width, height = (patch * extent).astype(int).tolist()
    crop = np.asarray(
        Image.fromarray(pixels).resize((width, height), Image.Resampling.BICUBIC, tuple(window))
    )

    moved = boxes * np.tile(whole, 2) - np.tile(start, 2)
    cut = moved.clip(0, np.tile(extent, 2))
    visible = box_areas(cut) / box_areas(moved)
    if is_mirrored := rng.random() < 0.5:
        crop, cut = crop[:, ::-1], cut[:, [2, 1, 0, 3]] * [-1, 1, -1, 1] + [extent[0], 0, extent[0], 0]
    return Crop(_recolor(crop, rng, parameters), cut, visible, is_mirrored)


def _recolor(pixels: Pixels, rng: np.random.Generator, most: AugmentationParameters) -> Pixels:
    gains = rng.uniform(1 - most.gain, 1 + most.gain) * rng.uniform(1 - most.tint, 1 + most.tint, 3)
    grey = rng.uniform(128 - most.brightness, 128 + most.brightness)
    changed = (pixels - np.float32(128)) * gains.astype(np.float32) + np.float32(grey)
    return np.ascontiguousarray(changed.clip(0, 255), np.uint8)
