"""A run's vectors.parquet: a row for each row of objects.parquet, in the same order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.arrays import Codes, Indices

VECTORS = "vectors.parquet"

_GROUP_ROWS = 16_384
_OBJECTS_KEY = b"objects"


def vectors_file(objects: pa.Table, objects_digest: str, vectors: Codes, rows: Indices) -> bytes:
    """`rows` says which of `vectors` each of `objects` has. `objects_digest` ties the file to that table."""
    names, kind = objects.select(["image", "rank"]), pa.binary(vectors.shape[1])
    # Bytes are read twenty times as fast as lists of numbers, which Parquet widens to 32 bits.
    schema = names.schema.append(pa.field("vector", kind)).with_metadata({_OBJECTS_KEY: objects_digest})
    sink = pa.BufferOutputStream()
    codecs = {"image": "snappy", "rank": "snappy", "vector": "none"}
    with pq.ParquetWriter(
        sink,
        schema,
        compression=codecs,
        use_dictionary=["image"],
        write_statistics=["image"],
        write_page_checksum=True,
    ) as writer:
        for start in range(0, len(rows), _GROUP_ROWS):
            piece = vectors[rows[start : start + _GROUP_ROWS]]
            column = pa.Array.from_buffers(kind, len(piece), [None, pa.py_buffer(piece)])
            writer.write_table(pa.table([*names.slice(start, _GROUP_ROWS).columns, column], schema=schema))
    return bytes(sink.getvalue())


class StoredVectors:
    """Reads them a piece at a time. Raises OSError or ArrowException if the file is damaged."""

    def __init__(self, file: Any) -> None:
        self._file = pq.ParquetFile(file, page_checksum_verification=True)

    @property
    def objects_digest(self) -> str:
        return str((self._file.schema_arrow.metadata or {}).get(_OBJECTS_KEY, b"").decode(errors="replace"))

    def pieces(self) -> Iterator[Codes]:
        return map(self._piece, range(self._file.num_row_groups))

    def row(self, number: int) -> Codes:
        return np.array(self._piece(number // _GROUP_ROWS)[number % _GROUP_ROWS])

    def _piece(self, group: int) -> Codes:
        column = self._file.read_row_group(group, ["vector"], use_threads=False)["vector"].combine_chunks()
        length = column.type.byte_width
        return np.frombuffer(column.buffers()[1], np.int8, len(column) * length).reshape(-1, length)
