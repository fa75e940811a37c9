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
    zoomed: "Features | None" = None
    """The same at `dino.zoom`, if that is above 1."""

    @property
    def levels(self) -> list["Features"]:
        return [self.zoomed, self] if self.zoomed else [self]

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [level.tokens for level in self.levels]

    @property
    def key(self) -> list[str]:
        return [level.foreground.key for level in self.levels]

    def of(self, image: Image) -> tuple[Tokens, Floats]:
        """The tokens at zoom 1, and the foreground of each patch."""
        (tokens,) = Tiles.from_arrays(image.row(self.tokens)).tokens
        return tokens, foreground_map(tokens, self.foreground.load()["directions"][1])

    def views(self, image: Image) -> tuple[list[tuple[Tiles, Floats]], Floats]:
        """The tiles and the foreground's directions at each zoom, and the collection's scene."""
        views = [
            (Tiles.from_arrays(image.row(level.tokens)), level.foreground.load()["directions"])
            for level in self.levels
        ]
        return views, self.foreground.load()["scene"]
