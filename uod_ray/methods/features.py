"""The stored DINOv2 tokens and the foreground model, as later steps read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from uod_ray.arrays import Floats
from uod_ray.execution.images import Image
from uod_ray.execution.step import Model, RowStep
from uod_ray.parameters.regions import ForegroundParameters, SaliencyParameters
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.objectness import ForegroundModel
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import Tokens


@dataclass(frozen=True)
class Features:
    """A step that uses them names `reads` in its own, and `key` in `depends_on`."""

    tokens: RowStep[Any]
    foreground: Model
    parameters: ForegroundParameters
    saliency: SaliencyParameters
    """Those of the foreground's fit, so that its key covers them."""
    zoomed: RowStep[Any] | None = None
    """The tokens at `dino.zoom`, if that is above 1."""

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.zoomed, self.tokens] if self.zoomed else [self.tokens]

    @property
    def key(self) -> list[str]:
        return [self.foreground.key]

    def of(self, image: Image) -> "ImageFeatures":
        return ImageFeatures(self, image)


class ImageFeatures:
    """What a method with `uses_features` gets of one image, as a grid of h by w patches."""

    def __init__(self, features: Features, image: Image) -> None:
        self._features, self._image = features, image

    @cached_property
    def tokens(self) -> Tokens:
        """At zoom 1: `patches` (h, w, d), `attention` (h, w) and `class_token` (d,)."""
        (tokens,) = Tiles.from_arrays(self._image.row(self._features.tokens)).tokens
        return tokens

    @cached_property
    def foreground(self) -> Floats:
        """(h, w), from 0 to 1."""
        return foreground_map(self.tokens, self.model.directions[1], self.model.parameters)

    @cached_property
    def model(self) -> ForegroundModel:
        features, fitted = self._features, self._features.foreground.load()
        return ForegroundModel(fitted["directions"], fitted["scene"], features.parameters, features.saliency)

    def views(self) -> list[Tiles]:
        """The tiles at each zoom, the largest first."""
        return [Tiles.from_arrays(self._image.row(step)) for step in self._features.reads]
