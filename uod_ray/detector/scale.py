"""The scale at which a detector is taught: how closely the backbone looks, and at what.

A zoom brings an image's long side to so many times `dino.side`. Where the objects' sizes vary widely there
are several, the levels of an image pyramid. Each has its range of sizes, as in SNIP (Singh and Davis, 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from uod_ray.arrays import Doubles
from uod_ray.parameters.detector import ScaleParameters

WHOLE_ZOOM = 4
"""Up to this zoom an image is seen whole. Beyond it, it is cut into sections of at most this size."""
_USUAL_ZOOM = 3.0
"""Up to this zoom a small image may be enlarged."""


@dataclass(frozen=True)
class Scale:
    """A model that does not know the examples' sizes has None for them."""

    zooms: tuple[float, ...]
    """Of each level, closest first."""
    image_sides: tuple[int, int, int] | None = None
    """The least, the median and the greatest long side of the examples, in pixels."""
    object_length: float | None = None
    """The longer side of the longest objects, in patches at their level."""

    @classmethod
    def of_examples(
        cls,
        shapes: Doubles,
        long_sides: Sequence[int],
        side: int,
        zoom: float | None,
        limits: ScaleParameters,
    ) -> Self:
        """`shapes` (p, 2) are the boxes' widths and heights, in patches at zoom 1. `zoom` may be given."""
        sides = np.sqrt(shapes.prod(axis=1))
        own_pixels = float(np.median(long_sides)) / side
        zooms = [
            zoom or _closest_zoom(np.minimum(sides, limits.thin * shapes.min(axis=1)), own_pixels, limits)
        ]
        while zooms[-1] >= 2 and sides.max() * zooms[-1] > limits.largest:
            zooms.append(max(zooms[-1] / limits.level_step, 1.0))
        levels = (sides[:, None] * zooms[:-1] > limits.largest).sum(axis=1)
        length = np.quantile(shapes.max(axis=1) * np.take(zooms, levels), 0.98)
        return cls(tuple(zooms), side_range(long_sides), float(length))

    def same_view(self, long_sides: Doubles, side: int) -> Doubles:
        """Each image's closest zoom if it shows as much as an example did, whatever its number of pixels."""
        if self.zooms[0] <= WHOLE_ZOOM:
            return np.full(len(long_sides), self.zooms[0])
        return np.minimum(self.zooms[0], np.maximum(1.5 * long_sides / side, 1))

    def same_pixels(self, long_sides: Doubles) -> Doubles:
        """Each image's closest zoom if its objects have as many pixels as those of the examples."""
        assert self.image_sides
        return np.asarray(self.zooms[0] * long_sides / self.image_sides[1])


def effort(zoom: float) -> float:
    """The factor on a detector's training. It stops growing where the images are cut into sections."""
    return zoom if zoom <= WHOLE_ZOOM else _USUAL_ZOOM


def side_range(long_sides: Sequence[int]) -> tuple[int, int, int]:
    return min(long_sides), round(float(np.median(long_sides))), max(long_sides)


def _closest_zoom(sides: Doubles, own_pixels: float, limits: ScaleParameters) -> float:
    """That of the median object, unless it would leave a quarter of the objects far too small."""
    usual, small = np.quantile(sides, [0.5, 0.25])
    zoom, closer = (_zoom_for(each, own_pixels, limits) for each in (usual, small))
    is_lost = small * zoom < limits.tiny_side and np.count_nonzero(sides <= small) >= limits.small_objects
    return closer if is_lost and closer >= 2 * zoom else zoom


def _zoom_for(object_side: float, own_pixels: float, limits: ScaleParameters) -> float:
    """`own_pixels` is the zoom that neither enlarges nor reduces an image."""
    if (wanted := min(limits.modest_side / object_side, own_pixels)) > WHOLE_ZOOM:
        return round(float(wanted), 1)
    steps = (limits.tiny_side, _USUAL_ZOOM), (limits.small_side, 2.0), (limits.modest_side, 1.5)
    most = limits.most_enlarged * own_pixels
    return next((zoom for limit, zoom in steps if object_side < limit and zoom <= most), 1.0)
