"""From pairs of images to shards of sparse scores, in Ray actors on every node.

Reads each image's boxes and descriptors, and the pairs. Writes a row of best scores for each pair.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Indices, unit
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.schedule import CRASHES
from uod_ray.execution.step import BatchStep
from uod_ray.matching import pair
from uod_ray.matching.cosine import CosineSide, match_cosine
from uod_ray.matching.standout import Entries
from uod_ray.optimize.problem import Problem
from uod_ray.progress import say
from uod_ray.stages.discovery.neighbors import FindNeighbors, Neighbors
from uod_ray.stages.discovery.regions import BACKGROUNDS, Regions
from uod_ray.store.columns import Row
from uod_ray.store.location import Location
from uod_ray.store.rows import RowReader
from uod_ray.store.scores import SUMMARY, ScoreIndex, score_table
from uod_ray.store.shards import Shards, key_of

BAND_BYTES = 256 * 2**20
_SHARD_MATCHES = 1e9
"""Box-to-box matches per shard: 10 to 15 seconds of work, which is all that a lost worker costs."""
_SHARD_PAIRS = 16_384
_LEAST_SHARDS = 32
_LEAST_MATCHES = 2e7
"""Smaller shards would cost more to write than to compute."""


@dataclass(frozen=True)
class Scores:
    index: ScoreIndex
    regions: Regions
    neighbors: Neighbors
    normalize: bool
    key: str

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

    @property
    def folders(self) -> dict[str, Location]:
        """For run.json's `shards`, by which a finished run finds its proposals and scores."""
        return {
            "ids": self.neighbors.ids.folder,
            "proposals": self.regions.proposals.rows.shards.folder,
            "descriptors": self.regions.descriptors.rows.shards.folder,
            "neighbors": self.neighbors.shards.folder,
            "similarity": self.index.folder,
        }

    @property
    def problem(self) -> Problem:
        """All scores, read anew from the shards."""
        problem = self.index.load(self.regions.offsets, self.neighbors.directions)
        if self.normalize:  # here and not in the shards, which then serve both variants
            problem.normalize()
        return problem


@dataclass(frozen=True, eq=False)
class Match(BatchStep[Indices]):
    """A batch is (P, 2) pairs of image numbers, in the order that `_blocks` gives them."""

    NAME, VERSION, SUMMARY, ACTOR = "similarity", 1, SUMMARY, "SimilarityActor"

    regions: Shards
    method: str
    entries: int
    power: float
    """Of the cosine."""
    ids: np.ndarray
    shard_names: np.ndarray
    """Of each image's row in `regions`."""
    ranks: Indices
    """Each image's position when they are sorted by shard."""
    band: int
    """So many images of consecutive ranks stay loaded, while their partners pass through shard by shard."""

    def depends_on(self) -> object:
        power = [self.power] if self.method == "cosine" else []
        return self.regions.key, FindNeighbors.VERSION, self.method, self.entries, *power

    def name_of(self, pairs: Indices) -> str:
        return key_of(self.ids[pairs])

    def compute(self, pairs: Indices) -> pa.Table:
        return score_table(self.ids[pairs], list(self._matches(pairs)))

    def _matches(self, pairs: Indices) -> Iterator[Entries]:
        tools = _tools(self.regions, self.method, self.entries, self.power)
        held = np.where(self.ranks[pairs[:, 0]] < self.ranks[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
        cuts = np.flatnonzero(np.diff(self.ranks[held] // self.band)) + 1
        for part, own in zip(np.split(pairs, cuts), np.split(held, cuts), strict=True):
            if tools.band != (band := self.ranks[own[0]] // self.band):
                tools.band, tools.held = band, {}
            for image in sorted(set(own.tolist()), key=self.ranks.__getitem__):
                tools.held[self.ids[image]] = tools.get(self.shard_names[image], self.ids[image])
            for places, ids in zip(self.shard_names[part].tolist(), self.ids[part].tolist(), strict=True):
                yield tools.match(*map(tools.get, places, ids))


class Matcher:
    """Matches two images by `similarity.method`, once their rows of `Describe` have become sides."""

    def __init__(self, method: str, entries: int, power: float) -> None:
        self._is_cosine = method == "cosine"
        self.match: Callable[[Any, Any], Entries] = (
            partial(match_cosine, entries=entries, power=power)
            if self._is_cosine
            else pair.HoughMatcher(entries).match
        )

    @staticmethod
    def columns(method: str, *more: str) -> tuple[str, ...]:
        """Those of a row that it needs, and `more`. None stands for all."""
        return ("descriptors", "priors", *more) if method == "cosine" else ()

    def side(self, row: Row) -> CosineSide | pair.Regions:
        if self._is_cosine:
            descriptors, priors = unit(row["descriptors"].astype(np.float32)), row["priors"]
            return CosineSide(descriptors, priors if len(priors) else np.ones(len(descriptors), np.float32))
        index = {name.removeprefix(BACKGROUNDS): row[name] for name in row if name.startswith(BACKGROUNDS)}
        height, width = map(int, row["size"])
        return pair.Regions(row["boxes"], (height, width), row["descriptors"], index)


class _Tools:
    """What an actor keeps between batches: how it loads and matches images, and the band's images."""

    def __init__(self, regions: Shards, method: str, entries: int, power: float) -> None:
        reader, matcher, columns = RowReader(), Matcher(method, entries, power), Matcher.columns(method)
        self._load = lru_cache(1)(lambda shard, id: matcher.side(reader.read(regions, shard, id, columns)))
        self.match, self.band, self.held = matcher.match, -1, dict[bytes, Any]()

    def get(self, shard: bytes, id: bytes) -> Any:
        return self.held[id] if id in self.held else self._load(shard.decode(), id.decode())


_tools = lru_cache(maxsize=1)(_Tools)


def run(context: Context, regions: Regions, neighbors: Neighbors) -> Scores:
    settings, runner, boxes = context.config.similarity, context.runner, np.diff(regions.offsets)
    names = regions.descriptors.shard_names()
    image_bytes = boxes.mean() * 4 * max(regions.width, 256 if settings.method == "hough" else 1) + 1000
    step = Match(
        regions.descriptors.rows.shards,
        settings.method,
        settings.entries,
        context.config.experimental.cosine.power,
        regions.ids,
        np.array(names.to_numpy(zero_copy_only=False), "S"),
        np.argsort(pc.sort_indices(names).to_numpy()),
        int(BAND_BYTES / image_bytes) + 1,
    )
    index = ScoreIndex(runner.folder(step), regions.ids, neighbors.pairs)
    blocks = _blocks(index.missing(), boxes, step.ranks, step.band)
    for block, summary in runner.each(step, blocks, len):
        if summary is None:
            image = regions.images.table["image"][block[0, 0]]
            raise RunError(f"matching {image} and others crashed {CRASHES} workers: raise cluster.worker_gib")
        index.add(*summary)
    index.flush()
    if blocks and not context.cluster.is_embedded:
        for node, count in sorted(runner.pool(step).done_by_node.items()):
            say(f"similarity: node {node} wrote {count} shards")
    runner.release()
    return Scores(index, regions, neighbors, settings.normalize, key_of(step.key, settings, neighbors.key))


def _blocks(pairs: Indices, boxes: Indices, ranks: Indices, band: int) -> list[Indices]:
    """Cut the pairs into shards of similar cost, in an order that reads each shard of regions seldom."""
    if not len(pairs):
        return []
    first, second = np.sort(ranks[pairs], axis=1).T
    pairs = pairs[np.lexsort((first, second, first // band))]
    costs = np.cumsum(boxes[pairs].prod(axis=1) + _SHARD_MATCHES / _SHARD_PAIRS)
    # The last eighth is cut four times as finely, so that the workers finish together.
    tapered = costs + 3 * np.maximum(costs - costs[-1] * 7 / 8, 0)
    shard = (tapered - 1) // np.clip(costs[-1] / _LEAST_SHARDS, _LEAST_MATCHES, _SHARD_MATCHES)
    return np.split(pairs, np.flatnonzero(np.diff(shard)) + 1)
