"""GIST, a descriptor of a whole scene's layout (Oliva and Torralba, IJCV 2001)."""

from functools import cache

import numpy as np
import scipy.fft
from PIL import Image
from scipy.ndimage import gaussian_filter

from uod_ray.arrays import Floats, Pixels

_SIDE = 128
_MIRRORED = 16  # pixels added on each side, so that filters do not wrap around
_SCALES, _ORIENTATIONS, _GRID = 4, 8, 4
_CONTRAST_SIGMA = 6.0  # pixels: halves what varies by 4 cycles per image


def gist(pixels: Pixels) -> Floats:
    """The (512,) mean magnitudes of Gabor responses, by scale, orientation, grid row and grid column."""
    grey = Image.fromarray(pixels).convert("L").resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)
    image = np.pad(_normalize_contrast(np.asarray(grey, np.float32)), _MIRRORED, mode="symmetric")
    responses = scipy.fft.ifft2(scipy.fft.fft2(image) * _gabor_filters(), overwrite_x=True)
    magnitudes = np.abs(responses[:, _MIRRORED:-_MIRRORED, _MIRRORED:-_MIRRORED])
    cells = magnitudes.reshape(-1, _GRID, _SIDE // _GRID, _GRID, _SIDE // _GRID)
    descriptor: Floats = cells.mean(axis=2).mean(axis=-1).ravel()
    return descriptor


def _normalize_contrast(grey: Floats) -> Floats:
    """Remove the local mean of the log intensity and divide by its local deviation."""
    brightness = np.log1p(grey)
    detail = brightness - gaussian_filter(brightness, _CONTRAST_SIGMA)
    normalized: Floats = detail / (0.2 + np.sqrt(gaussian_filter(detail**2, _CONTRAST_SIGMA)))
    return normalized


@cache
def _gabor_filters() -> Floats:
    """The (32, n, n) transfer functions: Gaussians in frequency and in angle, finest scale first."""
    frequencies = np.fft.fftfreq(_SIDE + 2 * _MIRRORED)
    plane = frequencies + 1j * frequencies[:, None]
    peaks = 0.3 / 1.85 ** np.arange(_SCALES)  # cycles per pixel
    angles = np.pi * np.arange(_ORIENTATIONS) / _ORIENTATIONS
    radial = np.exp(-3.5 * (np.abs(plane) / peaks[:, None, None] - 1) ** 2)
    angular = np.exp(-2 * np.pi * np.angle(plane * np.exp(-1j * angles)[:, None, None]) ** 2)
    filters: Floats = (radial[:, None] * angular).reshape(-1, *plane.shape).astype(np.float32)
    return filters
