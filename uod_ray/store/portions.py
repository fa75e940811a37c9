"""Tables that are written and read a portion at a time, with a row group for each."""

import hashlib
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.errors import InputError
from uod_ray.progress import say
from uod_ray.store.location import Location, writing
from uod_ray.store.shards import key_of

PORTION = 10_000
"""The files whose objects a driver holds at once."""


def announced(files: int) -> Iterator[int]:
    """Where each portion of so many files starts. Of several, each is named in the log as it begins."""
    for start in range(0, files, PORTION):
        if files > PORTION:
            say(f"files {start + 1:,} to {min(start + PORTION, files):,} of {files:,}")
        yield start


@dataclass(frozen=True)
class WrittenFile:
    """A finished file that waits on the driver's disk for its place in a run."""

    path: Path

    def __len__(self) -> int:
        return self.path.stat().st_size

    @cached_property
    def digest(self) -> str:
        """As `key_of` its bytes."""
        with self.path.open("rb") as stream:
            return key_of(hashlib.file_digest(stream, "sha256").hexdigest())


class TableWriter:
    """A Parquet file with the columns of the first table that it is given. `options` are pyarrow's."""

    def __init__(self, path: Path, **options: Any) -> None:
        self._path, self._options, self._open = path, options, ExitStack()
        self._writer: pq.ParquetWriter | None = None

    def append(self, table: pa.Table) -> None:
        with writing(self._path):
            if not self._writer:
                stream = self._open.enter_context(self._path.open("wb"))
                self._writer = self._open.enter_context(
                    pq.ParquetWriter(stream, table.schema, **self._options)
                )
            self._writer.write_table(table, row_group_size=max(len(table), 1))

    def close(self, metadata: Mapping[str, str] | None = None) -> WrittenFile:
        assert self._writer
        with writing(self._path):
            if metadata:
                self._writer.add_key_value_metadata(metadata)
            self._open.close()
        return WrittenFile(self._path)

    def abandon(self) -> None:
        with suppress(OSError):
            self._open.close()


class StoredTable:
    """A table that stays in its file until it is needed. It stays the same if a job replaces that file."""

    def __init__(self, place: Location, stream: BinaryIO) -> None:
        self._place = place
        weakref.finalize(self, stream.close)
        with self._reading():
            self._file = pq.ParquetFile(stream)

    def __len__(self) -> int:
        return int(self._file.metadata.num_rows)

    @property
    def column_names(self) -> list[str]:
        return list(self._file.schema_arrow.names)

    def __reduce__(self) -> tuple[Any, ...]:
        return pa.table, (self.whole,)

    @cached_property
    def whole(self) -> pa.Table:
        with self._reading():
            return self._file.read(use_threads=False)

    def portions(self, columns: list[str] | None = None) -> Iterator[pa.Table]:
        with self._reading():
            for group in range(self._file.num_row_groups):
                yield self._file.read_row_group(group, columns, use_threads=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, pa.ArrowException):
            raise damaged(self._place) from None


def damaged(place: Location) -> InputError:
    return InputError(f"{place} is missing or damaged: repeat the command that made the run")
