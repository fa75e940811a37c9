"""What is asked of a backbone, and how a whole image goes through one."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Indices, Pixels
from uod_ray.regions.deep.pixels import resize
from uod_ray.regions.deep.tiles import Tiles, lay_out
from uod_ray.regions.deep.tokens import Tokens


class Backbone(Protocol):
    """It may be called from several threads."""

    patch: int
    """The side of a patch, in pixels."""

    def tokens(self, batch: Sequence[Pixels]) -> list[Tokens]:
        """Of images of one size, whose sides are whole numbers of patches."""


def encode(backbone: Backbone, pixels: Pixels, side: int, zoom: float = 1) -> Tiles:
    """The tokens of an image whose long side is brought to about `zoom` times `side`, in tiles of `side`."""
    tiles, origins = cut_tiles(pixels, backbone.patch, side, zoom)
    return Tiles(backbone.tokens(list(tiles)), origins)


def cut_tiles(pixels: Pixels, patch: int, side: int, zoom: float) -> tuple[NDArray[np.uint8], Indices]:
    """The (t, height, width, 3) tiles that `encode` sees, and their origins."""
    height, width = pixels.shape[:2]
    scale = in_patches(zoom * side, patch) / max(height, width)
    grid = max(1, round(height * scale)), max(1, round(width * scale))
    resized = resize(pixels, (grid[0] * patch, grid[1] * patch))
    origins, (rows, columns) = lay_out(grid, in_patches(side, patch))
    tiles = [resized[y : y + rows * patch, x : x + columns * patch] for y, x in origins * patch]
    return np.stack(tiles), origins


def in_patches(length: float, patch: int) -> int:
    return max(1, round(length / patch))
