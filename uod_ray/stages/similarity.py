"""From pairs of images to shards of sparse scores, in Ray actors on every node."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from uod_ray.arrays import Indices, unit
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.schedule import CRASHES
from uod_ray.matching import pair
from uod_ray.matching.cosine import Looks, match_looks
from uod_ray.matching.standout import Entries
from uod_ray.optimize.problem import Problem
from uod_ray.progress import say
from uod_ray.stages.neighbors import Neighbors
from uod_ray.stages.regions import INDEX, Regions
from uod_ray.store.scores import ScoreIndex, write_scores
from uod_ray.store.shards import Shards, key_of

_BAND_BYTES = 192 * 2**20
_SHARD_MATCHES = 1e9
"""Box-to-box matches per shard: 10 to 15 seconds of work, which is all that a lost worker costs."""
_SHARD_PAIRS = 4096
_LEAST_SHARDS = 32
_ROUNDS = 3


@dataclass(frozen=True)
class Scores:
    index: ScoreIndex
    regions: Regions
    neighbors: Neighbors
    normalize: bool
    key: str
    reused: bool

    @property
    def counts(self) -> dict[str, int]:
        """The size of the problem, for run.json."""
        images, boxes = len(self.regions.images), int(self.regions.offsets[-1])
        return {
            "images": images,
            "boxes": boxes,
            "pairs": len(self.neighbors.pairs),
            "scores": self.index.total,
        }

    @cached_property
    def problem(self) -> Problem:
        """All scores, read when a stage first needs them."""
        problem = self.index.load(self.regions.offsets, self.neighbors.directions)
        if self.normalize:  # here and not in the shards, which then serve both variants
            matches = np.diff(problem.offsets)[problem.pairs].prod(axis=1).tolist()
            for scores, count in zip(np.split(problem.scores, problem.starts[1:-1]), matches, strict=True):
                scores /= count
        return problem


@dataclass(frozen=True)
class _Match:
    shards: Shards
    regions: Shards
    method: str
    entries: int
    band: int
    """Images whose pairs are matched together. They stay loaded while their partners pass through."""

    def __call__(self, pairs: Sequence[tuple[str, str]]) -> str:
        name = key_of(list(pairs))
        if not self.shards.has(name):  # a worker may have written it, and been lost before it said so
            load, match = _tools(self)
            write_scores(self.shards, name, pairs, [match(load(a), load(b)) for a, b in pairs])
        return name


@lru_cache(maxsize=1)
def _tools(work: _Match) -> tuple[Callable[[str], Any], Callable[[Any, Any], Entries]]:
    """How this actor loads an image, and how it matches two."""
    remembering = lru_cache(maxsize=2 * work.band)
    if work.method == "cosine":
        return remembering(partial(_load_looks, work.regions)), partial(match_looks, entries=work.entries)
    return remembering(partial(_load_regions, work.regions)), pair.HoughMatcher(work.entries).match


def _load_regions(shards: Shards, image: str) -> pair.Regions:
    arrays = shards.read(image)
    index = {name.removeprefix(INDEX): array for name, array in arrays.items() if name.startswith(INDEX)}
    height, width = map(int, arrays["size"])
    return pair.Regions(arrays["boxes"], (height, width), arrays["descriptors"], index)


def _load_looks(shards: Shards, image: str) -> Looks:
    arrays = shards.read(image)
    descriptors, priors = unit(arrays["descriptors"].astype(np.float32)), arrays["priors"]
    return Looks(descriptors, priors if len(priors) else np.ones(len(descriptors), np.float32))


def run(context: Context, regions: Regions, neighbors: Neighbors) -> Scores:
    settings, ids = context.config.similarity, regions.ids
    shards = context.shards("similarity", regions.shards.key, settings.method, settings.entries)
    boxes = np.diff(regions.offsets)
    band = int(_BAND_BYTES / (boxes.mean() * 4 * max(regions.width, 256))) + 1
    work = _Match(shards, regions.shards, settings.method, settings.entries, band)
    index = ScoreIndex(shards, ids, neighbors.pairs)
    with context.pool("SimilarityActor") as pool:
        for _ in range(_ROUNDS):  # a shard that is damaged as it is written leaves its pairs missing
            blocks = [[(ids[i], ids[j]) for i, j in block] for block in _blocks(index.missing(), boxes, band)]
            for block, name in pool.map("similarity", work, blocks, len):
                if name is None:
                    image = regions.images[ids.index(block[0][0])].files[0].name
                    raise RunError(
                        f"matching {image} and others crashed {CRASHES} workers: raise cluster.worker_gib"
                    )
                index.add(name)
    if len(index.missing()):
        raise RunError(f"shards in {shards.folder} do not read back as they were written")
    if not context.cluster.is_embedded:
        for node, count in sorted(pool.done_by_node.items()):
            say(f"similarity: node {node} wrote {count} shards")
    key = key_of(shards.key, settings, ids, neighbors.key)
    return Scores(index, regions, neighbors, settings.normalize, key, reused=not pool.done_by_node)


def _blocks(pairs: Indices, boxes: Indices, band: int) -> list[Indices]:
    """Cut the pairs into shards of similar cost, in an order that loads each image seldom."""
    if not len(pairs):
        return []
    pairs = pairs[np.lexsort((pairs[:, 0], pairs[:, 1], pairs[:, 0] // band))]
    costs = np.cumsum(boxes[pairs].prod(axis=1) + _SHARD_MATCHES / _SHARD_PAIRS)
    # The last eighth is cut four times as finely, so that the workers finish together.
    tapered = costs + 3 * np.maximum(costs - costs[-1] * 7 / 8, 0)
    shard = (tapered - 1) // min(_SHARD_MATCHES, costs[-1] / _LEAST_SHARDS)
    return np.split(pairs, np.flatnonzero(np.diff(shard)) + 1)
