"""An enlarged image as overlapping tiles, so that attention costs the same for each patch at any zoom."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Indices, Size
from uod_ray.regions.deep.tokens import Tokens

OVERLAP = 4
"""Patches that neighbouring tiles share, and by which a tile may be larger than the whole image at zoom 1."""


@dataclass(frozen=True)
class Tiles:
    """The tokens of one image at one zoom. At zoom 1 there is one tile."""

    tokens: Sequence[Tokens]
    """All of one shape."""
    origins: Indices
    """(t, 2) the row and column of each tile's first patch."""

    @property
    def grid(self) -> Size:
        """The patches of the whole image."""
        height, width = self.origins[-1] + self.tokens[0].grid
        return int(height), int(width)

    def stitch(self, maps: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """One map of `grid` from an (h, w, ...) map for each tile. A patch takes the nearest tile's value."""
        return stitch(maps, self.origins)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        names = [field.name for field in fields(Tokens)]
        return {name: np.stack([getattr(t, name) for t in self.tokens]) for name in names} | {
            "origins": self.origins
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]]) -> Self:
        columns = [arrays[field.name] for field in fields(Tokens)]
        return cls([Tokens(*each) for each in zip(*columns, strict=True)], arrays["origins"])


def stitch(maps: Sequence[NDArray[Any]] | NDArray[Any], origins: Indices) -> NDArray[Any]:
    """`Tiles.stitch`, for the tiles at `origins`."""
    if len(maps) == 1:
        return np.asarray(maps[0])
    patches = np.concatenate([each.reshape(-1, *each.shape[2:]) for each in maps])
    return patches[patch_sources(origins, maps[0].shape[:2])]


def patch_sources(origins: Indices, shape: Size) -> Indices:
    """For each patch of the image, its place among the patches of all tiles of `shape`, end to end."""
    (height, width), ends = shape, origins + shape
    sources, places = np.empty(ends[-1], np.int64), np.arange(height * width).reshape(shape)
    for number, (top, left) in enumerate(origins):
        # Tiles come in reading order, and each takes over from the middle of its overlap.
        down = (ends[origins[:, 0] < top, 0].max(initial=top) - top) // 2
        right = (ends[origins[:, 1] < left, 1].max(initial=left) - left) // 2
        sources[top + down : top + height, left + right : left + width] = (
            number * places.size + places[down:, right:]
        )
    return sources


def lay_out(grid: Size, side: int) -> tuple[Indices, Size]:
    """The (t, 2) origins and the shape of the fewest tiles of at most `side + OVERLAP` that cover `grid`."""
    starts, shape = [], []
    for length in grid:
        count = max(1, -(-(length - OVERLAP) // side))
        shape.append(-(-(length + (count - 1) * OVERLAP) // count))
        starts.append(np.linspace(0, length - shape[-1], count).round().astype(np.int64))
    return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2), (shape[0], shape[1])
