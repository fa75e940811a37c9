"""The stored DINOv2 tokens and the foreground model, as our own methods read them."""

from dataclasses import dataclass
from functools import lru_cache

from uod_ray.arrays import Floats, Pixels
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.tokens import Tokens
from uod_ray.store.shards import Shards, key_of

DIRECTION = "direction"


@dataclass(frozen=True)
class Features:
    """Where an actor finds an image's tokens, by the digest of its pixels, and the foreground model."""

    tokens: Shards
    foreground: Shards

    def of(self, pixels: Pixels) -> tuple[Tokens, Floats]:
        """The tokens, and the foreground of each patch."""
        return _look_up(self, key_of(pixels))


@lru_cache(maxsize=1)
def _look_up(features: Features, digest: str) -> tuple[Tokens, Floats]:
    tokens = Tokens(**features.tokens.read(digest))
    return tokens, foreground_map(tokens, _direction(features.foreground))


@lru_cache(maxsize=1)
def _direction(shards: Shards) -> Floats:
    return shards.read(DIRECTION)[DIRECTION]
