"""A step of the regions stage, for the methods that use DINOv2: its tokens, and the foreground model."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from uod_ray.arrays import Size
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.pool import Pool
from uod_ray.methods.features import DIRECTION, Features
from uod_ray.methods.weights import Weights
from uod_ray.regions.deep.foreground import first_guess, fit_foreground
from uod_ray.regions.deep.tokens import Tokens
from uod_ray.stages.images import Image, sample_of
from uod_ray.store.shards import Shards

if TYPE_CHECKING:
    from uod_ray.regions.deep.dino import Dino

_BATCH = 8
_SAMPLE_IMAGES = 512
_SAMPLE_PATCHES = 100_000


@lru_cache(maxsize=1)
def _dino(weights: Weights, side: int) -> "Dino":
    from uod_ray.regions.deep.dino import Dino

    return Dino(weights.load(), side)


@dataclass(frozen=True)
class _Encode:
    shards: Shards
    weights: Weights
    side: int

    def __call__(self, images: Sequence[Image]) -> bool:
        dino, batches = _dino(self.weights, self.side), defaultdict[Size | str, list[Image]](list)
        for image in images:
            # A CPU gains nothing from batches, and their make-up would show in the rounding.
            batches[dino.grid(image.reduced_size) if dino.on_gpu else image.digest].append(image)
        for batch in batches.values():
            for image, tokens in zip(batch, dino.tokens([image.pixels() for image in batch]), strict=True):
                arrays = {field.name: getattr(tokens, field.name) for field in fields(tokens)}
                self.shards.write(image.digest, arrays, compression="zstd")
        return True


@dataclass(frozen=True)
class _Fit:
    """In one actor, since the sample is bounded and every round goes over it again."""

    features: Features
    seed: int

    def __call__(self, digests: Sequence[str]) -> bool:
        rng, patches, guesses = np.random.default_rng(self.seed), [], []
        for digest in digests:
            tokens = Tokens(**self.features.tokens.read(digest))
            chosen = rng.permutation(tokens.attention.size)[: _SAMPLE_PATCHES // len(digests)]
            patches.append(tokens.patches.reshape(tokens.attention.size, -1)[chosen])
            guesses.append(first_guess(tokens).ravel()[chosen])
        direction = fit_foreground(np.concatenate(patches), np.concatenate(guesses))
        self.features.foreground.write(DIRECTION, {DIRECTION: direction})
        return True


def extract(
    context: Context, pool: Pool, images: Sequence[Image], weights: Weights
) -> tuple[Features, list[Image]]:
    """The features of `images`, and those of them that kept crashing their worker."""
    side, seed = context.config.dino.side, context.config.seed
    tokens = context.shards("regions/tokens", weights.digest, side)
    work = _Encode(tokens, weights, side)
    missing = sorted(
        (image for image in images if not tokens.has(image.digest)), key=lambda i: i.reduced_size
    )
    for size in (min(_BATCH, len(missing) // 16 + 1), 1):  # what a crashed batch leaves is tried one by one
        batches = [missing[start : start + size] for start in range(0, len(missing), size)]
        failed = [batch for batch, done in pool.map("features", work, batches, len) if not done]
        missing = [image for batch in failed for image in batch if not tokens.has(image.digest)]

    lost = {image.id for image in missing}
    sample = [i.digest for i in sample_of([i for i in images if i.id not in lost], seed, _SAMPLE_IMAGES)]
    features = Features(tokens, context.shards("regions/foreground", tokens.key, seed, sample))
    if sample and not features.foreground.has(DIRECTION):
        ((_, done),) = pool.map("foreground", _Fit(features, seed), [sample])
        if not done:
            raise RunError("fitting the foreground kept crashing its worker: raise cluster.worker_gib")
    return features, missing
