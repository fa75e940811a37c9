"""What is asked of a segmenter: one costly look at a picture, and then a mask for each cheap prompt."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from uod_ray.arrays import Doubles, Flags, Pixels, Size
from uod_ray.objects.soft_mask import SoftMask
from uod_ray.objects.views import plan_views
from uod_ray.parameters.refining import ViewParameters

_SIDE_STEP = 32


class Embedding(Protocol):
    """A picture as a segmenter has seen it. Prompts and masks are in that picture's pixels."""

    def from_boxes(self, boxes: Doubles) -> list[SoftMask]:
        """The object in each of the (p, 4) boxes."""

    def from_clicks(self, points: Doubles, inside: Flags, box: Doubles | None = None) -> SoftMask:
        """The one object that holds those of the (k, 2) x and y that are `inside`, and not the others."""


class Segmenter(Protocol):
    """It is made from the model that transformers has loaded, and may be called from several threads."""

    def embed(self, batch: Sequence[Pixels], side: int) -> list[Embedding]:
        """Each picture is seen as a square of `side` pixels, a multiple of 32. The cost goes by its area."""


def segment(
    segmenter: Segmenter,
    pixels: Pixels,
    size: Size,
    boxes: Doubles,
    parameters: ViewParameters,
    fine: bool = False,
) -> list[SoftMask]:
    """The object in each box of an image of `size`, of which `pixels` may be a smaller copy.

    Masks that are reported are `fine`, which costs up to eight times as much.
    """
    shape = pixels.shape[0], pixels.shape[1]
    scale, masks = np.divide(size, shape)[::-1], {}
    reduced = boxes / np.tile(scale, 2)
    for window, rows in plan_views(reduced, shape, parameters):
        x0, y0, x1, y1 = window
        doubled = int(2 * max(x1 - x0, y1 - y0)) // _SIDE_STEP * _SIDE_STEP
        side = max(parameters.side, min(doubled, parameters.mask_side) if fine else 0)
        (seen,) = segmenter.embed([pixels[y0:y1, x0:x1]], side)
        for row, mask in zip(rows, seen.from_boxes(reduced[rows] - [x0, y0, x0, y0]), strict=True):
            masks[row] = mask.moved(scale * [x0, y0], scale)
    return [masks[row] for row in range(len(boxes))]
