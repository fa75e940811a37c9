"""A Parquet file as a source: a column of image files, as Hugging Face's `datasets` and img2dataset write it.

parquet://ROW+GROUP+COLUMN/NAME::FILE        `COLUMN` counts the file's leaf columns
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.errors import InputError
from uod_ray.formats.images import kinds
from uod_ray.formats.limits import MIB
from uod_ray.sources.cursors import Cursors
from uod_ray.sources.names import UniqueNames, safe_name
from uod_ray.sources.source import (
    Container,
    Found,
    ListingOptions,
    NoPictures,
    Origin,
    UnreadableContainer,
    check_count,
)
from uod_ray.sources.window import open_file
from uod_ray.store.location import Location
from uod_ray.store.members import Member

MAX_GROUP_BYTES = 4096 * MIB
"""The pictures of a row group. They are streamed, but a writer may have put them all on one page."""

EXPORT_KEY = b"uod-ray-export"
"""In the metadata of a file that `export` wrote, which may have no marker beside it."""

_BATCH_BYTES = 32 * MIB
_BUFFER_BYTES = 4 * MIB
_SNIFFED_ROWS = 16


class ParquetSource(Container):
    KIND = "a Parquet file"
    SUFFIXES = (".parquet", ".parq", ".pq")
    SCHEMES = ("parquet",)
    SWITCH = "archives"

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        with _refusing_damage():
            file = _open(place)
            candidates = _columns_of_bytes(file)
            if not candidates:
                raise NoPictures("a Parquet file without a column of pictures")
            check_count(file.metadata.num_rows, "a Parquet file", "rows")
            column = _chosen(file, candidates, options.column, place)
            origin = Origin.INNER_EXPORT if _is_export(file) else Origin.USER
            names, row = UniqueNames(), 0
            for group in range(file.num_row_groups):
                for path in _paths(file, group, column):
                    name = names.add(safe_name(path) if path else f"row_{row:06}")
                    member = Member("parquet", place.uri, name, (row, group, column.leaf))
                    yield Found(name, member.uri, origin=origin)
                    row += 1

    def read(self, member: Member) -> bytes:
        try:
            with _refusing_damage():
                return _cursors.read(member)
        except UnreadableContainer as error:
            raise kinds.UnreadableImage(str(error)) from None

    def may_hold_pictures(self, place: Location) -> bool:
        """Most Parquet files beside photos are tables of labels or captions."""
        try:
            with _refusing_damage():
                file = _open(place)
                return bool(_columns_of_bytes(file)) and not _is_export(file)
        except (UnreadableContainer, OSError):
            return False


class _BytesColumn(NamedTuple):
    """A column of bytes, or of `datasets`' records of `bytes` and `path`."""

    name: str
    leaf: int
    path_leaf: str | None


def _open(place: Location) -> pq.ParquetFile:
    return pq.ParquetFile(
        open_file(place, 2**16), buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
    )


def _is_export(file: pq.ParquetFile) -> bool:
    return EXPORT_KEY in (file.schema_arrow.metadata or {})


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, LookupError) as error:
        # pyarrow's own OSError has no number. One that has comes from the storage.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise UnreadableContainer(f"damaged Parquet file: {' '.join(str(error).split())[:200]}") from None


def _columns_of_bytes(file: pq.ParquetFile) -> list[_BytesColumn]:
    leaves = {file.schema.column(leaf).path: leaf for leaf in range(len(file.schema))}
    columns = []
    for field in file.schema_arrow:
        kind = getattr(field.type, "storage_type", field.type)
        parts = {part.name: part.type for part in kind} if pa.types.is_struct(kind) else {}
        if _is_bytes(kind):
            columns.append(_BytesColumn(field.name, leaves[field.name], None))
        elif "bytes" in parts and _is_bytes(parts["bytes"]):
            has_paths = parts.get("path") in (pa.string(), pa.large_string())
            path_leaf = f"{field.name}.path" if has_paths else None
            columns.append(_BytesColumn(field.name, leaves[f"{field.name}.bytes"], path_leaf))
    return columns


def _is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view())


def _chosen(file: pq.ParquetFile, columns: list[_BytesColumn], wanted: str, place: Location) -> _BytesColumn:
    if named := [column for column in columns if column.name == wanted]:
        return named[0]
    pictures = [column for column in columns if _holds_pictures(file, column)]
    if not pictures:
        raise NoPictures("a Parquet file without a column of pictures")
    choices = ", ".join(column.name for column in pictures)
    if wanted != "auto":
        raise InputError(
            f"{place}: has no pictures in a column {wanted}: set images.column to one of {choices}"
        )
    if len(pictures) > 1:
        raise InputError(f"{place}: several columns hold pictures: set images.column to one of {choices}")
    return pictures[0]


def _holds_pictures(file: pq.ParquetFile, column: _BytesColumn) -> bool:
    """By its first values, since hashes, vectors and sounds are bytes too."""
    for group in range(file.num_row_groups):
        for values in _batches(file, group, column.leaf, _SNIFFED_ROWS):
            if present := [value for value in values.to_pylist() if value]:
                return any(kinds.image_format(value[: kinds.SIGNATURE_BYTES]) for value in present)
    return False


def _paths(file: pq.ParquetFile, group: int, column: _BytesColumn) -> list[str | None]:
    if column.path_leaf is None:
        return [None] * file.metadata.row_group(group).num_rows
    table = file.read_row_group(group, [column.path_leaf], use_threads=False)
    return list(_leaf_values(table.column(0).combine_chunks()).to_pylist())


def _batches(file: pq.ParquetFile, group: int, leaf: int, rows: int | None = None) -> Iterator[pa.Array]:
    """One column of one row group, by default about `_BATCH_BYTES` at a time."""
    description = file.metadata.row_group(group)
    size = description.column(leaf).total_uncompressed_size
    if size > MAX_GROUP_BYTES:
        raise UnreadableContainer(
            f"a Parquet file with a row group above the limit of {MAX_GROUP_BYTES // MIB:,} MiB"
        )
    # Repeated pictures are stored once, so the size alone is no bound on what a batch decodes to.
    rows = rows or min(max(description.num_rows * _BATCH_BYTES // max(size, 1), 1), 256)
    for batch in file.iter_batches(rows, [group], [file.schema.column(leaf).path], use_threads=False):
        yield _leaf_values(batch.column(0))


def _leaf_values(values: pa.Array) -> pa.Array:
    values = getattr(values, "storage", values)
    return values.flatten()[0] if pa.types.is_struct(values.type) else values


class _RowCursor:
    """Holds one batch of one row group."""

    def __init__(self, place: Location) -> None:
        self._file = _open(place)
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        self._first_rows = list(accumulate((group.num_rows for group in groups), initial=0))
        self._reading: tuple[int, int] | None = None
        self._batches: Iterator[pa.Array] = iter(())
        self._held, self._first_row = pa.nulls(0), 0

    def read(self, member: Member) -> bytes:
        row, group, leaf = member.numbers
        if self._reading != (group, leaf) or row < self._first_row:
            self._reading, self._batches = (group, leaf), _batches(self._file, group, leaf)
            self._first_row = self._first_rows[group]
            self._held = pa.nulls(0)
        while row >= self._first_row + len(self._held):
            self._first_row += len(self._held)
            if (held := next(self._batches, None)) is None:
                raise UnreadableContainer("damaged Parquet file: it has fewer rows than it says")
            self._held = held
        if not isinstance(data := self._held[row - self._first_row].as_py(), bytes):
            raise kinds.UnreadableImage("the row holds no picture")
        return data


_cursors = Cursors(_RowCursor)
