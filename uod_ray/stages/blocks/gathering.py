"""Moves each block's rows together, so that every shard of the pass over the images is read about once.

A worker reads a run of those shards, and writes a piece for each block that has images in them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Indices
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.runner import Output
from uod_ray.execution.step import BatchStep
from uod_ray.store.columns import Row, to_table
from uod_ray.store.rows import KEY, RowReader
from uod_ray.store.shards import Shards, key_of

_HELD_BYTES = 512 * 2**20
_BLOCK = "block"

Source = tuple[Output, Sequence[str]]
"""A step's rows, and the columns that a block needs of them; none stands for all."""


class _Batch(NamedTuple):
    name: str
    places: pa.Table
    """Each image's key and block, and for each source the shard with its row."""


@dataclass(frozen=True)
class Gather(BatchStep[_Batch]):
    """It writes the pieces beside its own shard, which holds nothing of use."""

    NAME, VERSION = "blocks/pieces", 1

    sources: Sequence[tuple[Shards, Sequence[str]]]
    """Where two have a column of one name, the later one's counts."""
    pieces: Shards | None = None

    def depends_on(self) -> object:
        return [(shards.key, columns) for shards, columns in self.sources]

    def name_of(self, batch: _Batch) -> str:
        return batch.name

    def compute(self, batch: _Batch) -> pa.Table:
        assert self.pieces
        reader, rows = RowReader(), defaultdict[int, list[Row]](list)
        for place in batch.places.to_pylist():
            rows[place[_BLOCK]].append(row := {KEY: place[KEY]})
            for number, (shards, columns) in enumerate(self.sources):
                row |= reader.read(shards, place[str(number)], place[KEY], columns)
        for block in list(rows):
            self.pieces.write_table(f"{batch.name}-{block}", to_table(rows.pop(block)))
        return pa.table({"images": [len(batch.places)]})


def folder(context: Context, sources: Sequence[Source]) -> Shards:
    return context.runner.folder(_step(sources))


def run(
    context: Context, sources: Sequence[Source], blocks: Mapping[int, Indices], image_bytes: int
) -> dict[int, list[str]]:
    """For each of `blocks`, by its number, the names of its pieces in `folder`."""
    positions, shards = np.concatenate(list(blocks.values())), folder(context, sources)
    places = pa.table(
        {KEY: sources[0][0].images.keys().take(positions)}
        | {_BLOCK: np.repeat(list(blocks), list(map(len, blocks.values())))}
        | {str(number): output.shard_names().take(positions) for number, (output, _) in enumerate(sources)}
    ).sort_by([("0", "ascending"), (KEY, "ascending")])

    present, pieces, missing = set(shards.names()), defaultdict[int, list[str]](list), []
    size = _HELD_BYTES // image_bytes + 1
    for start in range(0, len(places), size):
        own = places.take(np.arange(start, min(start + size, len(places))))  # a slice is sent with its table
        name = key_of(own[KEY].to_pylist(), own[_BLOCK].to_numpy())
        numbers = pc.unique(own[_BLOCK]).to_pylist()
        for number in numbers:
            pieces[number].append(f"{name}-{number}")
        if not present.issuperset(pieces[number][-1] for number in numbers):
            missing.append(_Batch(name, own))
    for name in present.difference(*pieces.values()):
        shards.file(name).remove()
    for _, summary in context.runner.each(_step(sources, shards), missing, lambda batch: len(batch.places)):
        if summary is None:
            raise RunError("gathering the blocks kept crashing its worker: raise cluster.worker_gib")
    return pieces


def _step(sources: Sequence[Source], pieces: Shards | None = None) -> Gather:
    return Gather([(output.rows.shards, columns) for output, columns in sources], pieces)
