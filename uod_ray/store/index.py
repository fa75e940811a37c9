"""What a folder's shards hold, learnt from one listing and a few index files.

An index file repeats the small columns of many shards. It is only a shortcut: rows of a shard that is
gone are ignored, and a shard that no index covers is read, verified and added.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.store.shards import Shards, key_of

SHARD = "shard"
"""The column that names the shard in which a row lies."""

_SUFFIX = ".index"
_FILE_BYTES = 32 * 2**20
_FILE_SECONDS = 300


class Index:
    """The driver's view of `shards`, whose small `columns` it keeps."""

    def __init__(self, shards: Shards, columns: Sequence[str]) -> None:
        self.shards, self._columns, self._files = shards, columns, replace(shards, suffix=_SUFFIX)
        self._unwritten: dict[str, pa.Table] = {}
        self._file_of: dict[str, str] = {}
        """By shard, the index file that covers it."""
        self._unwritten_bytes, self._last_write = 0, time.monotonic()

    def scan(self, columns: Sequence[str], shards: Collection[str] | None = None) -> Iterator[pa.Table]:
        """`SHARD` and those of `columns` that exist, in pieces, for the rows of `shards`, or of all."""
        self.flush()
        if shards is None:
            listing = self.shards.folder.children()
            unseen, files = set(self.shards.names(listing)), self._files.names(listing)
        else:
            unseen = set(shards)
            files = sorted({self._file_of[name] for name in unseen if name in self._file_of})
        for name in files:
            if (table := self._files.find_table(name, [SHARD, *columns])) is None:
                self._files.file(name).remove()
                continue
            covered = pc.unique(table[SHARD]).to_pylist()
            if len(new := unseen.intersection(covered)) < len(covered):
                table = table.filter(pc.is_in(table[SHARD], pa.array(new, pa.string())))
            unseen -= new
            self._file_of |= dict.fromkeys(new, name)
            yield table
        for name in sorted(unseen):
            if (table := self.shards.find_table(name, self._columns)) is None:
                self.shards.file(name).remove()
            else:
                yield some_columns(self.add(name, table), [SHARD, *columns])
        self.flush()

    def add(self, name: str, summary: pa.Table) -> pa.Table:
        """Note the small columns of a shard that has been written. Returns them with `SHARD`."""
        self._unwritten[name] = summary = summary.append_column(SHARD, pa.repeat(name, len(summary)))
        self._unwritten_bytes += summary.nbytes
        if self._unwritten_bytes > _FILE_BYTES or time.monotonic() - self._last_write > _FILE_SECONDS:
            self.flush()
        return summary

    def flush(self) -> None:
        if self._unwritten:
            table = pa.concat_tables(self._unwritten.values(), promote_options="default")
            # The underscore hides the file from readers of Parquet folders.
            self._files.write_table(name := f"_{key_of(sorted(self._unwritten))}", table)
            self._file_of |= dict.fromkeys(self._unwritten, name)
        self._unwritten, self._unwritten_bytes, self._last_write = {}, 0, time.monotonic()


def drop_index(shards: Shards) -> None:
    """Make the next scan verify every shard of the folder."""
    files = replace(shards, suffix=_SUFFIX)
    for name in files.names():
        files.file(name).remove()


def some_columns(table: pa.Table, columns: Sequence[str]) -> pa.Table:
    """Those of `columns` that the table has."""
    return table.select([name for name in columns if name in table.column_names])
