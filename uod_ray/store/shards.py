"""Stage outputs: Parquet files that vouch for themselves, in folders named for what they depend on.

A shard's footer holds a checksum of its name and its bytes. A shard is done exactly when it exists and
that checksum holds, so there is no separate record that a crash could leave out of step.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pydantic import BaseModel

from uod_ray.errors import RunError
from uod_ray.store.location import Location

Arrays = dict[str, NDArray[Any]]

_SEAL = b"uod-ray-sha256:"
_BLANK = b"0" * 64
_GROUP_BYTES = 2**20
"""A reader that wants one row decodes about this much."""


def key_of(*inputs: object) -> str:
    """A name for whatever is computed from `inputs`: settings, arrays, bytes and plain values."""

    def plain(value: object) -> object:
        if isinstance(value, BaseModel):
            return value.model_dump()
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, value.tobytes()]
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        raise TypeError(f"cannot make a key of {type(value).__name__}")

    return hashlib.sha256(json.dumps(inputs, default=plain, sort_keys=True).encode()).hexdigest()[:24]


class DamagedShard(RunError):
    """A shard that was counted as done does not read back. Its arguments are the `Shards` and its name."""

    def __str__(self) -> str:
        shards, name = self.args
        return f"{shards.file(name)} was lost or damaged during the run: repeat the command"


@dataclass(frozen=True)
class Shards:
    """One folder of shards. Writing a shard twice is harmless: its name fixes its content."""

    folder: Location
    suffix: str = ".parquet"

    @property
    def key(self) -> str:
        return self.folder.name

    def names(self, listing: Sequence[str] | None = None) -> list[str]:
        """The shards that are there, sound or not. `listing` is the folder's, if the caller has it."""
        files = self.folder.children() if listing is None else listing
        return [name.removesuffix(self.suffix) for name in files if name.endswith(self.suffix)]

    def file(self, name: str) -> Location:
        return self.folder / f"{name}{self.suffix}"

    def has(self, name: str) -> bool:
        return self._sound_bytes(name) is not None

    def write_table(self, name: str, table: pa.Table, **options: Any) -> None:
        """`options` are the Parquet writer's, and replace those that suit the columns' types."""
        sink, options = pa.BufferOutputStream(), {**_encodings(table.schema), **options}
        with pq.ParquetWriter(sink, table.schema, write_statistics=False, **options) as writer:
            writer.write_table(table, row_group_size=len(table) * _GROUP_BYTES // (table.nbytes + 1) + 1)
            writer.add_key_value_metadata({"checksum": _SEAL + _BLANK})
        data = bytearray(sink.getvalue())
        start = data.rindex(_SEAL) + len(_SEAL)
        data[start : start + len(_BLANK)] = self._checksum(name, data, start)
        self.file(name).write(data)

    def find_table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        """The shard, or None if it is missing or damaged."""
        data = self._sound_bytes(name)
        if data is None:
            return None
        return pq.ParquetFile(pa.BufferReader(data)).read(columns and list(columns), use_threads=False)

    def open(self, name: str) -> pq.ParquetFile:
        """A shard that is known to be done, in memory and verified. Raises DamagedShard."""
        data = self._sound_bytes(name)
        # NFS remembers that a file was missing, until its folder is listed.
        if data is None and name in self.names():
            data = self._sound_bytes(name)
        if data is None:
            raise DamagedShard(self, name)
        return pq.ParquetFile(pa.BufferReader(data))

    def read_table(self, name: str) -> pa.Table:
        return self.open(name).read(use_threads=False)

    def write(self, name: str, arrays: Mapping[str, Any], **options: Any) -> None:
        """Store named arrays, numbers or strings, one to a row."""
        values = [np.asarray(value) for value in arrays.values()]
        columns = {
            "name": list(arrays),
            "dtype": [value.dtype.str for value in values],
            "shape": pa.array([value.shape for value in values], pa.list_(pa.int64())),
            "data": pa.array([value.tobytes() for value in values], pa.large_binary()),
        }
        self.write_table(name, pa.table(columns), **options)

    def find(self, name: str) -> Arrays | None:
        table = self.find_table(name)
        return None if table is None else _arrays(table)

    def read(self, name: str) -> Arrays:
        return _arrays(self.read_table(name))

    def _sound_bytes(self, name: str) -> bytes | None:
        try:
            data = self.file(name).read()
        except FileNotFoundError:
            return None
        start = data.rfind(_SEAL) + len(_SEAL)
        return data if data[start : start + len(_BLANK)] == self._checksum(name, data, start) else None

    def _checksum(self, name: str, data: bytes | bytearray, start: int) -> bytes:
        digest = hashlib.sha256(f"{self.key}/{name}".encode())
        digest.update(memoryview(data)[:start])
        digest.update(memoryview(data)[start + len(_BLANK) :])
        return digest.hexdigest().encode()


def _encodings(schema: pa.Schema) -> dict[str, Any]:
    """Parquet widens small integers to four bytes. These encodings undo that, and leave floats alone."""
    compression, dictionary, split = {}, list[str](), list[str]()
    for field in schema:
        listed = pa.types.is_list(field.type) or pa.types.is_large_list(field.type)
        kind = field.type.value_type if listed else field.type
        path = f"{field.name}.list.element" if listed else field.name
        if pa.types.is_integer(kind) or pa.types.is_string(kind):
            compression[path] = "zstd"
            (dictionary if pa.types.is_string(kind) or kind.bit_width == 8 else split).append(path)
    return {
        "compression": compression or "none",
        "use_dictionary": dictionary or False,
        "use_byte_stream_split": split or False,
    }


def _arrays(table: pa.Table) -> Arrays:
    def array(dtype: str, shape: list[int], data: bytes) -> NDArray[Any]:
        return np.ndarray(shape, dtype, bytearray(data))

    return {row.pop("name"): array(**row) for row in table.to_pylist()}
