"""Similarity shards: one row per pair of images, with its sparse scores as three lists.

A row names its images by id, so it stays valid when the collection or the neighbours change.
"""

import copy
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from uod_ray.arrays import Flags, Floats, Indices
from uod_ray.optimize.problem import Problem
from uod_ray.store.columns import ranges, release_memory
from uod_ray.store.index import SHARD, Index
from uod_ray.store.location import Location
from uod_ray.store.shards import Shards

Matches = tuple[NDArray[np.uint16], NDArray[np.uint16], Floats]
Ids = NDArray[np.bytes_]

IDS = "ids"
"""The one shard of the folder of that name: each file's `image`, its `id`, and that id's `position`."""
SUMMARY = ("a", "b", "count")
_LISTS = ("rows", "columns", "scores")


def score_table(pairs: Ids, matches: Sequence[Matches]) -> pa.Table:
    """The shard of the (P, 2) `pairs`."""
    starts = np.cumsum([0, *(len(scores) for _, _, scores in matches)], dtype=np.int32)
    a, b = (pa.array(side.tolist(), pa.string()) for side in pairs.T)
    columns = {"a": a, "b": b, "count": np.diff(starts)}
    for list_, parts in zip(_LISTS, zip(*matches, strict=True), strict=True):
        columns[list_] = pa.ListArray.from_arrays(starts, np.concatenate(parts))
    return pa.table(columns)


class ScoreIndex:
    """Which of a collection's sorted `pairs` are done, and in which shards. `ids` are sorted too."""

    def __init__(self, shards: Shards, ids: Ids, pairs: Indices) -> None:
        self._shards, self._ids, self._pairs = shards, ids, pairs
        self._index = Index(shards, SUMMARY)
        self._counts = np.full(len(pairs), -1, np.int32)  # scores per pair; -1 while it is in no shard
        self._codes = pairs[:, 0] * len(ids) + pairs[:, 1]
        self._holders: dict[str, int] = {}  # the shards that are needed, numbered as they are met
        self._holder_of = np.zeros(len(pairs), np.int32)
        for summaries in self._index.scan(SUMMARY):
            self._take(summaries)

    def add(self, name: str, summary: pa.Table) -> None:
        """Take in a shard that has just been written, by its `SUMMARY` columns."""
        self._take(self._index.add(name, summary))

    def flush(self) -> None:
        self._index.flush()

    @property
    def folder(self) -> Location:
        return self._shards.folder

    @property
    def total(self) -> int:
        """The number of scores, once no pair is missing."""
        return int(self._counts.sum(dtype=np.int64))

    @property
    def counts(self) -> NDArray[np.int32]:
        """The number of scores of each pair."""
        return self._counts

    def by_shard(self) -> Indices:
        """The pairs' positions, sorted by the name of their shard."""
        ranks = np.argsort(np.argsort(list(self._holders)))
        return np.argsort(ranks[self._holder_of], kind="stable")

    def select(self, positions: Indices) -> "ScoreIndex":
        """An index for loading only the pairs at ascending `positions`."""
        part, names = copy.copy(self), list(self._holders)
        part._pairs, part._codes = self._pairs[positions], self._codes[positions]
        numbers, holder_of = np.unique(self._holder_of[positions], return_inverse=True)
        part._holders = {names[number]: place for place, number in enumerate(numbers)}
        part._counts, part._holder_of = self._counts[positions], holder_of.astype(np.int32)
        return part

    def missing(self) -> Indices:
        return self._pairs[self._counts < 0]

    def load(self, offsets: Indices, directions: Flags) -> Problem:
        """Stream the shards into their places, one at a time. Raises DamagedShard."""
        starts = np.concatenate([[0], np.cumsum(self._counts, dtype=np.int64)])
        rows, columns = np.empty(starts[-1], np.uint16), np.empty(starts[-1], np.uint16)
        scores = np.empty(starts[-1], np.float32)
        for holder in sorted(self._holders):
            table = self._shards.read_table(holder)
            found, positions = self._locate(table)
            table = table if len(found) == len(table) else table.take(found)
            places = ranges(starts[positions], self._counts[positions].astype(np.int64))
            for name, target in zip(_LISTS, (rows, columns, scores), strict=True):
                target[places] = pc.list_flatten(table[name]).to_numpy()
        release_memory()
        return Problem(offsets, self._pairs, directions, starts, rows, columns, scores)

    def _take(self, summaries: pa.Table) -> None:
        rows, positions = self._locate(summaries)
        new = self._counts[positions] < 0
        self._counts[positions[new]] = summaries["count"].to_numpy()[rows[new]]
        names = summaries[SHARD].take(rows[new]).combine_chunks().dictionary_encode()
        numbers = [
            self._holders.setdefault(name, len(self._holders)) for name in names.dictionary.to_pylist()
        ]
        self._holder_of[positions[new]] = np.array(numbers, np.int32)[names.indices.to_numpy()]

    def _locate(self, table: pa.Table) -> tuple[Indices, Indices]:
        """The table's rows that are among our pairs, and their positions there."""
        a, b = (_find(self._ids, _fixed_width(table[side], self._ids.dtype)) for side in "ab")
        positions = _find(self._codes, np.where((a >= 0) & (b >= 0), a * len(self._ids) + b, -1))
        rows = np.flatnonzero(positions >= 0)
        return rows, positions[rows]


def _fixed_width(ids: pa.ChunkedArray, dtype: np.dtype[np.bytes_]) -> Ids:
    array = ids.cast(pa.binary(dtype.itemsize)).combine_chunks()
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _find(ordered: np.ndarray, wanted: np.ndarray) -> Indices:
    """Where each wanted value is, or -1."""
    positions = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[positions] == wanted, positions, -1)
