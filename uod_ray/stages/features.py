"""Steps of the regions stage, for the methods that use DINOv2: its tokens, and the foreground model."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from uod_ray.arrays import Flags, Floats, Pixels
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.methods.features import Features
from uod_ray.methods.weights import Weights
from uod_ray.regions.deep.foreground import first_guess, fit_foreground
from uod_ray.regions.deep.tokens import Tokens
from uod_ray.store.columns import Row

if TYPE_CHECKING:
    from uod_ray.regions.deep.dino import Dino

_SAMPLE_IMAGES = 512
_SAMPLE_PATCHES = 100_000


@lru_cache(maxsize=1)
def _dino(weights: Weights, side: int) -> "Dino":
    from uod_ray.regions.deep.dino import Dino

    return Dino(weights.load(), side)


@dataclass(frozen=True)
class Encode(RowStep[Image]):
    """The arrays of an image's `Tiles`. Each zoom has its own shards, which `discover` and `learn` share."""

    NAME, VERSION, BY = "regions/features", 2, "picture"

    weights: Weights
    side: int
    zoom: float = 1.0

    def depends_on(self) -> object:
        return self.weights.key, self.side, float(self.zoom)

    @property
    def wants_gpu(self) -> bool:
        return True

    def pixels(self, image: Image) -> Pixels:
        return image.pixels(max(image.max_side, round(self.side * self.zoom)))

    def compute(self, image: Image) -> Row:
        return _dino(self.weights, self.side).tiles(self.pixels(image), self.zoom).to_arrays()


@dataclass(frozen=True)
class FitForeground(FitStep):
    NAME, VERSION = "regions/foreground", 1

    tokens: Encode
    seed: int

    def depends_on(self) -> object:
        return self.seed

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> tuple[Floats, Flags]:
        tokens, rng = Tokens(**image.row(self.tokens)), np.random.default_rng([self.seed, int(image.id, 16)])
        chosen = rng.permutation(tokens.attention.size)[: _SAMPLE_PATCHES // sample_size]
        return tokens.patches.reshape(tokens.attention.size, -1)[chosen], first_guess(tokens).ravel()[chosen]

    def compute(self, extracts: list[tuple[Floats, Flags]]) -> Row:
        return {"direction": fit_foreground(*map(np.concatenate, zip(*extracts, strict=True)))}


def run(context: Context, images: Images, weights: Weights) -> Features:
    """Fit the foreground to a sample. The other images get their tokens when a step reads them."""
    tokens, seed = Encode(weights, context.config.dino.side), context.config.seed
    return Features(
        tokens, context.runner.fit(images.sample(seed, _SAMPLE_IMAGES), FitForeground(tokens, seed))
    )
