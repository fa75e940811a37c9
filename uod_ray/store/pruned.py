"""The scores that are left for the ensemble when all of them exceed one process, in small shards."""

import itertools
from collections.abc import Sequence

import numpy as np

from uod_ray.arrays import Flags, Indices
from uod_ray.optimize.problem import Problem
from uod_ray.store.columns import ranges
from uod_ray.store.shards import Shards, key_of

_SHARD_SCORES = 2**19
_ARRAYS = {"rows": np.uint16, "columns": np.uint16, "scores": np.float32}


def write_pruned(shards: Shards, part: Problem, positions: Indices) -> list[str]:
    """Store the scores of `part`, whose pairs are at `positions` among all. Returns the shards' names."""
    borders = np.flatnonzero(np.diff(part.starts[:-1] // _SHARD_SCORES, prepend=-1))
    names = []
    for first, last in itertools.pairwise([*borders, len(positions)]):
        arrays = {name: getattr(part, name)[part.starts[first] : part.starts[last]] for name in _ARRAYS}
        names.append(f"scores-{key_of(positions[first:last])}")
        shards.write(names[-1], {"positions": positions[first:last], **arrays})
    return names


def read_pruned(
    shards: Shards, names: Sequence[str], counts: Indices, offsets: Indices, pairs: Indices, directions: Flags
) -> Problem:
    """Join the shards of all parts. `counts` are the scores left of each pair. Raises DamagedShard."""
    starts = np.concatenate([[0], np.cumsum(counts)])
    arrays = {name: np.empty(starts[-1], dtype) for name, dtype in _ARRAYS.items()}
    for shard in map(shards.read, names):
        places = ranges(starts[shard["positions"]], counts[shard["positions"]])
        for name, array in arrays.items():
            array[places] = shard[name]
    return Problem(offsets, pairs, directions, starts, arrays["rows"], arrays["columns"], arrays["scores"])
