"""Resizing and image gradients."""

import numpy as np
from PIL import Image

from uod_ray.arrays import Pixels, Size


def resize(pixels: Pixels, size: Size) -> Pixels:
    """Bicubic, with anti-aliasing."""
    return np.asarray(Image.fromarray(pixels).resize(size[::-1], Image.Resampling.BICUBIC))
