"""The stored DINOv2 tokens and the foreground model, as later steps read them."""

from dataclasses import dataclass
from typing import Any

from uod_ray.arrays import Floats
from uod_ray.execution.images import Image
from uod_ray.execution.step import Model, RowStep
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import Tokens


@dataclass(frozen=True)
class Features:
    """A step that uses them names `reads` in its own, and `key` in `depends_on`."""

    tokens: RowStep[Any]
    foreground: Model
    zoomed: RowStep[Any] | None = None
    """The tokens at `dino.zoom`, if that is above 1."""

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.zoomed, self.tokens] if self.zoomed else [self.tokens]

    @property
    def key(self) -> list[str]:
        return [self.foreground.key]

    def of(self, image: Image) -> tuple[Tokens, Floats]:
        """The tokens at zoom 1, and the foreground of each patch."""
        (tokens,) = Tiles.from_arrays(image.row(self.tokens)).tokens
        return tokens, foreground_map(tokens, self.foreground.load()["directions"][1])

    def views(self, image: Image) -> tuple[list[Tiles], Floats, Floats]:
        """The tiles at each zoom, the largest first; the foreground's directions; and the scene."""
        model = self.foreground.load()
        return (
            [Tiles.from_arrays(image.row(step)) for step in self.reads],
            model["directions"],
            model["scene"],
        )
