"""What is asked of a segmenter: one costly look at a picture, and then a mask for each cheap prompt."""

from collections.abc import Sequence
from typing import Protocol

from uod_ray.arrays import Doubles, Flags, Pixels
from uod_ray.objects.soft_mask import SoftMask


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
