"""What is asked of a backbone, and how a whole image goes through one."""

from collections.abc import Sequence
from typing import Protocol

from uod_ray.arrays import Pixels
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
    patch, (height, width) = backbone.patch, pixels.shape[:2]
    scale = max(1, round(zoom * side / patch)) / max(height, width)
    grid = max(1, round(height * scale)), max(1, round(width * scale))
    resized = resize(pixels, (grid[0] * patch, grid[1] * patch))
    origins, (rows, columns) = lay_out(grid, max(1, round(side / patch)))
    crops = [resized[y : y + rows * patch, x : x + columns * patch] for y, x in origins * patch]
    return Tiles(backbone.tokens(crops), origins)
