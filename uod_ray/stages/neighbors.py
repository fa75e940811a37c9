"""From global descriptors to the image pairs worth matching, in Ray tasks of one block of rows each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Flags, Floats, Indices
from uod_ray.execution.context import Context
from uod_ray.matching.neighbors import nearest, unordered_pairs
from uod_ray.progress import Progress
from uod_ray.stages.regions import Regions

_ROWS = 1024
_TASK_BYTES = 2**28


@dataclass(frozen=True)
class Neighbors:
    pairs: Indices
    directions: Flags
    key: str
    reused: bool


def run(context: Context, regions: Regions) -> Neighbors:
    n = len(regions.images)
    settings = context.config.neighbors
    count = n - 1 if n < settings.all_pairs_below else min(settings.count, n - 1)
    shards = context.shards("neighbors", regions.global_descriptors, count)
    blocks = [range(start, min(start + _ROWS, n)) for start in range(0, n, _ROWS)]
    missing = [rows for rows in blocks if not shards.has(str(rows.start))]
    found: Iterator[tuple[range, Indices]]
    if count == n - 1:  # all pairs: not worth a worker's start
        found = ((rows, _all_others(rows, n)) for rows in missing)
    else:
        found = context.cluster.run_tasks(
            find_neighbors, (regions.global_descriptors, count), missing, _TASK_BYTES
        )
    with Progress("neighbors", sum(map(len, missing))) as progress:
        for rows, neighbors in found:
            shards.write(str(rows.start), {"neighbors": neighbors})
            progress.advance(len(rows))
    neighbors = np.concatenate([shards.read(str(rows.start))["neighbors"] for rows in blocks])
    return Neighbors(*unordered_pairs(neighbors), shards.key, reused=not missing)


def find_neighbors(shared: tuple[Floats, int], rows: range) -> Indices:
    descriptors, count = shared
    return nearest(descriptors, rows, count)


def _all_others(rows: range, n: int) -> Indices:
    return np.asarray(np.add.outer(rows, np.arange(1, n)) % n, np.int64)
