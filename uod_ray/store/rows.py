"""Shards with a row for each image, keyed by content, so that they outlast any change of collection."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Floats
from uod_ray.store.columns import Row, flat, row_getter
from uod_ray.store.index import SHARD, Index
from uod_ray.store.scratch import DiskMap
from uod_ray.store.shards import Shards

KEY = "key"
_NO_KEYS = pa.schema({KEY: pa.string()}).empty_table()
_KEYS_AT_ONCE = 2**14
_OPEN_SHARDS, _OPEN_BYTES = 4, 64 * 2**20
"""So many shards are kept, and more if they are small: each part of a fit goes through them all."""


class Rows:
    """In the driver: which rows exist, where they lie, and their small `summary` columns."""

    def __init__(self, shards: Shards, summary: Sequence[str]) -> None:
        self.shards, self.index = shards, Index(shards, [KEY, *summary])
        self._shard_of, self._any_shard = DiskMap[str, str](), set[str]()
        for table in self.index.scan([KEY]):
            self._note(table)

    def add(self, name: str, summary: pa.Table) -> None:
        self._note(self.index.add(name, summary))

    def shards_of(self, keys: pa.Array) -> pa.Array:
        """For each key, the name of a shard with its row, or null."""
        parts = (keys[at : at + _KEYS_AT_ONCE].to_pylist() for at in range(0, len(keys), _KEYS_AT_ONCE))
        found = [pa.array(self._shard_of.get(part), pa.string()) for part in parts]
        return pa.chunked_array(found, pa.string()).combine_chunks()

    def summary(self, keys: pa.Array, columns: Sequence[str]) -> pa.Table:
        """Some of the small columns, with a row for each key. One that no row has is left out."""
        shards = pc.unique(self.shards_of(keys).drop_null()).to_pylist() or self._any_shard
        pieces = [piece.drop_columns(SHARD) for piece in self.index.scan([KEY, *columns], shards)]
        table = pa.concat_tables([_NO_KEYS, *pieces], promote_options="default")
        return table.take(pc.index_in(keys, value_set=table[KEY])).drop_columns(KEY)

    def matrix(self, keys: pa.Array, column: str, reduce: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """A small column of equally long arrays, for distinct keys. `summary` would hold it thrice."""
        matrix = np.empty((0, 0), np.float32)
        for piece in filter(len, self.index.scan([KEY, column])):
            values = reduce(flat(piece[column])[0].reshape(len(piece), -1))
            places = pc.index_in(piece[KEY], keys)
            if not len(matrix):
                matrix = np.empty((len(keys), values.shape[1]), np.float32)
            matrix[places.drop_null().to_numpy()] = values[places.is_valid().to_numpy()]
        return matrix

    def _note(self, places: pa.Table) -> None:
        shards = places[SHARD].to_pylist()
        self._shard_of.add(zip(places[KEY].to_pylist(), shards, strict=True))
        self._any_shard = self._any_shard or set(shards[:1])


class RowReader:
    """Reads single rows, and keeps the last few shards in memory. Ask for rows shard by shard."""

    def __init__(self) -> None:
        self._open: dict[tuple[Shards, str], _OpenShard] = {}
        """The one that was read last comes last."""

    def read(self, shards: Shards, name: str, key: str, columns: Sequence[str] = ()) -> Row:
        """The row `key` of the shard `name`: its `columns`, or all. Raises DamagedShard."""
        shard = self._open.pop((shards, name)) if (shards, name) in self._open else _OpenShard(shards, name)
        self._open[shards, name] = shard
        while len(self._open) > _OPEN_SHARDS and sum(each.size for each in self._open.values()) > _OPEN_BYTES:
            del self._open[next(iter(self._open))]
        return shard.row(key, tuple(columns))


class _OpenShard:
    def __init__(self, shards: Shards, name: str) -> None:
        self._file = shards.open(name)
        keys = self._file.read([KEY], use_threads=False)[KEY].to_pylist()
        self._positions = {key: position for position, key in enumerate(keys)}
        self._group_rows = self._file.metadata.row_group(0).num_rows
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        self.size: int = max(sum(group.total_byte_size for group in groups), _OPEN_BYTES // 128)
        self._decoded: tuple[int, tuple[str, ...]] | None = None

    def row(self, key: str, columns: tuple[str, ...]) -> Row:
        group, position = divmod(self._positions[key], self._group_rows)
        if self._decoded != (group, columns):
            names = self._file.schema_arrow.names
            wanted = [n for n in names if n.removesuffix("_shape") in columns] if columns else names
            table = self._file.read_row_group(group, [n for n in wanted if n != KEY], use_threads=False)
            self._decoded, self._get = (group, columns), row_getter(table)
        return self._get(position)
