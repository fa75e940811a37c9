"""The stored DINOv2 tokens and the foreground model, as later steps read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from uod_ray.arrays import Floats
from uod_ray.boxes import as_fractions
from uod_ray.execution.images import Image
from uod_ray.execution.step import Model, RowStep
from uod_ray.parameters.regions import (
    BlobParameters,
    ForegroundParameters,
    JoiningParameters,
    ProposalParameters,
    SaliencyParameters,
)
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.joining import BlobModel, ImageBlobs, Proposals, measure_blobs
from uod_ray.regions.deep.objectness import ForegroundModel, propose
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
    blobs: Model | None = None
    """Has the fields of a `BlobModel`, if the collection's blobs are proposals."""

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.zoomed, self.tokens] if self.zoomed else [self.tokens]

    @property
    def key(self) -> list[str]:
        return [self.foreground.key, self.blobs.key] if self.blobs else [self.foreground.key]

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

    @cached_property
    def blobs(self) -> BlobModel | None:
        if not self._features.blobs:
            return None
        fitted = self._features.blobs.load()
        return BlobModel(*(fitted[name] for name in BlobModel._fields))

    def image_blobs(
        self, proposals: ProposalParameters, blobs: BlobParameters, joining: JoiningParameters
    ) -> ImageBlobs:
        """The regions, and the blobs at a size of their own, whatever `images.max_side` is."""
        boxes, objectness = propose(self.views(), self._image.pixels(), self.model, proposals)
        regions = Proposals(as_fractions(boxes, self._image.reduced_size), objectness)
        pixels = self._image.pixels(blobs.side)
        return measure_blobs(regions, pixels, self.tokens, self.model.scene, proposals, blobs, joining)

    def views(self) -> list[Tiles]:
        """The tiles at each zoom, the largest first."""
        return [Tiles.from_arrays(self._image.row(step)) for step in self._features.reads]
