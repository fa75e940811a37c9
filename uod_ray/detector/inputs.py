"""What the detector sees of an image: tokens, the shape of each patch's affinity, and fine image detail."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Floats, Pixels, Size
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import Tokens

_OFFSETS = [(r * dy, r * dx) for r in (1, 2, 4) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
_REACH = 1.9
"""From an object's centre to its side, in standard deviations: 1.73 for a rectangle, 2 for an ellipse."""
LEVELS = (0.2, 0.4, 0.6)
SHAPE_CHANNELS = 5 * len(LEVELS) + len(_OFFSETS) + 1
POINTS = 2
"""The detector predicts a box at this many points along each side of a patch."""
_CELLS = 3
"""Image detail has this many cells along each side of a point."""
DETAIL_CHANNELS = 4 * _CELLS**2


class Inputs(NamedTuple):
    """For a grid of h by w patches."""

    codes: NDArray[np.int8]
    """(h, w, d) as in `Tokens`."""
    shapes: NDArray[np.float16]
    """(h, w, SHAPE_CHANNELS)"""
    detail: NDArray[np.float16]
    """(POINTS h, POINTS w, DETAIL_CHANNELS)"""

    @property
    def grid(self) -> Size:
        return self.codes.shape[0], self.codes.shape[1]


def make_inputs(tiles: Tiles, detail: NDArray[np.float16]) -> Inputs:
    return Inputs(
        tiles.stitch([tokens.codes for tokens in tiles.tokens]),
        tiles.stitch([affinity_shapes(tokens) for tokens in tiles.tokens]).astype(np.float16),
        detail,
    )


def affinity_shapes(tokens: Tokens) -> Floats:
    """Where each patch's object lies and how large it is, whatever its kind.

    First come the log distances to the left, top, right and bottom of a box with the mean and variance of
    the patch's affinity above each of LEVELS. Then its areas, its nearby values, and the class attention.
    """
    (height, width), affinity = tokens.grid, tokens.affinity
    own = np.arange(height * width)
    rows, columns = np.divmod(own, width)
    powers = np.column_stack([np.ones(len(own)), columns, rows, columns**2, rows**2]).astype(np.float32)
    sides, others = [], []
    for level in LEVELS:
        moments = np.maximum(affinity - np.float32(level), 0) @ powers
        means, squares = np.hsplit(moments[:, 1:] / moments[:, :1], 2)
        reach, offset = 0.5 + _REACH * np.sqrt(np.maximum(squares - means**2, 0)), means - powers[:, 1:3]
        sides.append(np.log(np.hstack([reach - offset, reach + offset]).clip(0.3)))
        others.append(np.log(moments[:, 0]) / 2 - 0.5)
    for down, right in _OFFSETS:
        y, x = rows + down, columns + right
        inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
        others.append(2 * np.where(inside, affinity[own, np.where(inside, y * width + x, 0)], 0) - 1)
    others.append(np.log(tokens.attention.ravel() / tokens.attention.mean() + 0.05) / 2)
    return np.column_stack([*sides, *others]).astype(np.float32).reshape(height, width, -1)


def image_detail(pixels: Pixels, grid: Size) -> NDArray[np.float16]:
    """Colour gradients along both axes, and local contrast in brightness and colour, as cells of points."""
    height, width = POINTS * grid[0], POINTS * grid[1]
    fine = cv2.resize(pixels, (_CELLS * width, _CELLS * height), interpolation=cv2.INTER_AREA)
    colors = fine.astype(np.float32) / 64
    slopes = [np.abs(cv2.Sobel(colors, cv2.CV_32F, *axis)) / 4 for axis in ((1, 0), (0, 1))]
    contrast = colors - cv2.blur(colors, (4 * _CELLS + 1,) * 2)
    mean = np.full((1, 3), 1 / 3, np.float32)
    planes = [np.sqrt(cv2.transform(plane, mean)) for plane in (*slopes, np.abs(contrast))]
    cells = np.stack([*planes, cv2.transform(contrast, mean)], axis=-1)
    cells = cells.astype(np.float16)
    return cells.reshape(height, _CELLS, width, -1).swapaxes(1, 2).reshape(height, width, -1)
