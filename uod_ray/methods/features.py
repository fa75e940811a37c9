"""The stored DINOv2 tokens and the foreground model, as later steps read them."""

from dataclasses import dataclass
from typing import Any

from uod_ray.arrays import Floats
from uod_ray.execution.images import Image
from uod_ray.execution.step import Model, RowStep
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.tokens import Tokens


@dataclass(frozen=True)
class Features:
    """A step that uses them names `tokens` in its `reads`, and the key of `foreground` in `depends_on`."""

    tokens: RowStep[Any]
    foreground: Model

    def of(self, image: Image) -> tuple[Tokens, Floats]:
        """The tokens, and the foreground of each patch."""
        tokens = Tokens(**image.row(self.tokens))
        return tokens, foreground_map(tokens, self.foreground.load()["direction"])
