"""What the detector sees of an image: tokens, the shape of each patch's affinity, and fine image detail."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Indices, Pixels, Size
from uod_ray.regions.deep.tiles import Tiles

OFFSETS = [(r * dy, r * dx) for r in (1, 2, 4) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
"""Down and right, from a patch to those whose affinity with it is an input."""
LEVELS = (0.2, 0.4, 0.6)
SHAPE_CHANNELS = 5 * len(LEVELS) + len(OFFSETS) + 1
POINTS = 2
"""The detector predicts a box at this many points along each side of a patch."""
CELLS = 3
"""Image detail has this many cells along each side of a point."""
DETAIL_CHANNELS = 4 * CELLS**2


class View(NamedTuple):
    """An image as a CPU prepares it for the detector's module: resized for a grid of h by w patches."""

    tiles: NDArray[np.uint8]
    """(t, height, width, 3) what the backbone sees."""
    origins: Indices
    """As in `Tiles`."""
    sources: Indices
    """(h, w) which of all the tiles' patches stands for each patch of the image."""
    fine: Pixels
    """With a pixel for each cell of detail."""
    size: Size
    """Of the image at full size."""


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
    import torch

    from uod_ray.detector.maps import affinity_shapes

    shapes = [
        affinity_shapes(
            torch.tensor(tokens.affinity_bytes()[None]), torch.tensor(tokens.attention[None]).float()
        )
        for tokens in tiles.tokens
    ]
    codes = tiles.stitch([tokens.codes for tokens in tiles.tokens])
    return Inputs(codes, tiles.stitch([each[0].half().numpy() for each in shapes]), detail)


def image_detail(pixels: Pixels, grid: Size) -> NDArray[np.float16]:
    return detail_of(fine_pixels(pixels, grid))


def detail_of(fine: Pixels) -> NDArray[np.float16]:
    import torch

    from uod_ray.detector.maps import detail_cells

    return detail_cells(torch.tensor(fine)).half().numpy()


def fine_pixels(pixels: Pixels, grid: Size) -> Pixels:
    height, width = (CELLS * POINTS * length for length in grid)
    return np.asarray(cv2.resize(pixels, (width, height), interpolation=cv2.INTER_AREA))
