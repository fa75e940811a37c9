"""From global descriptors to the image pairs worth matching: exact kNN, a block of rows to a worker.

Reads the regions stage's global descriptors. Writes each image's nearest neighbours, and the images' ids.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Flags, Floats, Indices
from uod_ray.config import Config
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.images import Images
from uod_ray.execution.step import BatchStep
from uod_ray.matching.neighbors import nearest, unordered_pairs
from uod_ray.stages.discovery.regions import Regions
from uod_ray.store.columns import flat
from uod_ray.store.scores import IDS
from uod_ray.store.shards import Shards, key_of

_ROWS = 2048
_PIECE_ROWS = 8 * _ROWS


@dataclass(frozen=True)
class Neighbors:
    pairs: Indices
    directions: Flags
    shards: Shards
    ids: Shards
    """From the files' names to what the shards call them."""

    @property
    def key(self) -> str:
        return self.shards.key


@dataclass(frozen=True)
class _StoredMatrix:
    """The global descriptors while the search lasts. Workers stream them; only the driver holds them all."""

    shards: Shards
    rows: int

    @classmethod
    def write(cls, shards: Shards, matrix: Floats) -> Self:
        for piece, start in enumerate(range(0, len(matrix), _PIECE_ROWS)):
            shards.write(str(piece), {"rows": matrix[start : start + _PIECE_ROWS]})
        return cls(shards, len(matrix))

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, rows: slice) -> Floats:
        """Rows of one piece. The search's blocks divide `_PIECE_ROWS`."""
        piece, start = divmod(rows.start, _PIECE_ROWS)
        return _read_piece(self.shards, piece)[start : start + rows.stop - rows.start]


@lru_cache(maxsize=1)
def _read_piece(shards: Shards, piece: int) -> Floats:
    return shards.read(str(piece))["rows"]


@dataclass(frozen=True, eq=False)
class FindNeighbors(BatchStep[range]):
    """For each image its `neighbors`, nearest first, as positions among the sorted ids."""

    NAME, VERSION, SUMMARY = "neighbors", 1, ("neighbors",)

    regions: str
    """A key of the images and of their descriptors."""
    count: int
    descriptors: _StoredMatrix | None = None

    def depends_on(self) -> object:
        return self.regions, self.count

    def name_of(self, rows: range) -> str:
        return str(rows.start)

    def compute(self, rows: range) -> pa.Table:
        assert self.descriptors is not None
        found = nearest(self.descriptors, rows, self.count).astype(np.int32)
        starts = np.arange(0, found.size + 1, self.count)
        return pa.table({"neighbors": pa.LargeListArray.from_arrays(starts, found.ravel())})


def neighbor_count(config: Config, images: int) -> int:
    return (
        images - 1 if images < config.neighbors.all_pairs_below else min(config.neighbors.count, images - 1)
    )


def run(context: Context, regions: Regions) -> Neighbors:
    n, runner = len(regions.images), context.runner
    count = neighbor_count(context.config, n)
    step = FindNeighbors(key_of(regions.descriptors.key, regions.ids), count)
    shards, blocks = runner.folder(step), [range(at, min(at + _ROWS, n)) for at in range(0, n, _ROWS)]
    tables = {rows: shards.find_table(step.name_of(rows)) for rows in blocks}
    pieces = runner.folder(step, "descriptors")
    if missing := [rows for rows in blocks if tables[rows] is None]:
        step = replace(step, descriptors=_StoredMatrix.write(pieces, regions.global_descriptors()))
    for rows, summary in runner.each(step, missing, len):
        if summary is None:
            raise RunError("the search for neighbours kept crashing its worker: raise cluster.worker_gib")
        tables[rows] = summary[1]
    if missing:
        pieces.folder.remove()
    neighbors = flat(pa.concat_tables(tables.values())["neighbors"])[0].reshape(n, count)
    return Neighbors(*unordered_pairs(neighbors.astype(np.int64)), shards, write_ids(context, regions.images))


def write_ids(context: Context, images: Images) -> Shards:
    positions = pc.index_in(images.files["picture"], value_set=images.keys("picture"))
    columns = {"image": images.files["image"], "id": images.keys().take(positions), "position": positions}
    table = pa.table(columns).drop_null().sort_by("image")
    batches = table.combine_chunks().to_batches(_PIECE_ROWS)
    shards = context.cluster.directory.shards("regions/ids", [key_of(batch.to_pydict()) for batch in batches])
    if not shards.has(IDS):
        shards.write_table(IDS, table)
    return shards
