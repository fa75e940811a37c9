"""A run's vectors.parquet: a row for each row of objects.parquet, in the same order."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.arrays import Codes, Indices
from uod_ray.store.portions import TableWriter, WrittenFile

VECTORS = "vectors.parquet"

_GROUP_ROWS = 16_384
_OBJECTS_KEY = "objects"
_CODECS = {"image": "snappy", "rank": "snappy", "vector": "none"}


class VectorWriter:
    def __init__(self, path: Path) -> None:
        self.file = TableWriter(
            path,
            compression=_CODECS,
            use_dictionary=["image"],
            write_statistics=["image"],
            write_page_checksum=True,
        )

    def append(self, objects: pa.Table, vectors: Codes, rows: Indices) -> None:
        """`rows` says which of `vectors` each of `objects` has."""
        # Bytes are read twenty times as fast as lists of numbers, which Parquet widens to 32 bits.
        names, kind = objects.select(["image", "rank"]), pa.binary(vectors.shape[1])
        for start in range(0, max(len(rows), 1), _GROUP_ROWS):
            piece = vectors[rows[start : start + _GROUP_ROWS]]
            column = pa.Array.from_buffers(kind, len(piece), [None, pa.py_buffer(piece)])
            self.file.append(names.slice(start, _GROUP_ROWS).append_column("vector", column))

    def close(self, objects_digest: str) -> WrittenFile:
        """The digest ties the file to its table of objects."""
        return self.file.close({_OBJECTS_KEY: objects_digest})


class StoredVectors:
    """Reads them a piece at a time. Raises OSError or ArrowException if the file is damaged."""

    def __init__(self, file: Any) -> None:
        self._file = pq.ParquetFile(file, page_checksum_verification=True)

    @property
    def objects_digest(self) -> str:
        return str(
            (self._file.metadata.metadata or {}).get(_OBJECTS_KEY.encode(), b"").decode(errors="replace")
        )

    def pieces(self) -> Iterator[Codes]:
        return map(self._piece, np.flatnonzero(self._sizes()).tolist())

    def row(self, number: int) -> Codes:
        ends = np.cumsum(self._sizes())
        group = int(np.searchsorted(ends, number, side="right"))
        return np.array(self._piece(group)[number - ends[group]])

    def _sizes(self) -> list[int]:
        return [self._file.metadata.row_group(group).num_rows for group in range(self._file.num_row_groups)]

    def _piece(self, group: int) -> Codes:
        column = self._file.read_row_group(group, ["vector"], use_threads=False)["vector"].combine_chunks()
        length = column.type.byte_width
        return np.frombuffer(column.buffers()[1], np.int8, len(column) * length).reshape(-1, length)
