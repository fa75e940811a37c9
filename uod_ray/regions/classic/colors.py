"""The four 8-bit colour spaces that randomized Prim's segments (Manen et al., ICCV 2013)."""

import numpy as np

from uod_ray.arrays import Floats, Pixels
from uod_ray.opencv import cv2


def lab(pixels: Pixels) -> Pixels:
    """CIE L*a*b*, with L* stretched over 0-255 and 128 added to a* and b*."""
    # Taking the values as linear, without sRGB's gamma, comes closest to the original program's boxes.
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_LRGB2Lab), np.uint8)


def opponent(pixels: Pixels) -> Pixels:
    """Red against green, yellow against blue, and intensity, each with its range stretched over 0-255."""
    red, green, blue = _planes(pixels)
    return np.dstack([_stretch(plane) for plane in (red - green, red + green - 2 * blue, red + green + blue)])


def rg_intensity(pixels: Pixels) -> Pixels:
    """The rg chromaticity, which is invariant to shading, and the intensity."""
    red, green, blue = _planes(pixels)
    total = red + green + blue
    scale = 255 / np.maximum(total, 1)
    return np.dstack(
        [(channel + 0.5).astype(np.uint8) for channel in (red * scale, green * scale, total / 3)]
    )


def hsv(pixels: Pixels) -> Pixels:
    """Hue, saturation and value, each over 0-255."""
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2HSV_FULL), np.uint8)


def _planes(pixels: Pixels) -> Floats:
    return np.moveaxis(pixels, -1, 0).astype(np.float32, order="C")


def _stretch(plane: Floats) -> Pixels:
    stretched: Floats = (plane - plane.min()) * (255 / np.maximum(np.ptp(plane), 1))
    return stretched.astype(np.uint8)
