"""What a driver keeps of every image without holding it: SQLite, which spills to a temporary file."""

import json
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from uod_ray.arrays import Flags
from uod_ray.errors import RunError

Key = TypeVar("Key", str, int)
Value = TypeVar("Value", str, int, bytes)


class Scratch:
    """A private database, which is gone with this object or its process."""

    def __init__(self, schema: str) -> None:
        self._connection = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._connection.close)
        self._connection.executescript(f"PRAGMA journal_mode = OFF; {schema}")

    def write(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with _explaining(), self._connection:
            self._connection.executemany(statement, rows)

    def rows(self, query: str, *values: object) -> Iterator[Any]:
        with _explaining():
            yield from self._connection.execute(query, values)


class DiskMap(Generic[Key, Value]):
    def __init__(self) -> None:
        self._scratch = Scratch("CREATE TABLE pairs (key PRIMARY KEY, value) WITHOUT ROWID")

    def __len__(self) -> int:
        ((count,),) = self._scratch.rows("SELECT count(*) FROM pairs")
        return int(count)

    def add(self, pairs: Iterable[tuple[Key, Value]]) -> None:
        """A key keeps its first value."""
        self._scratch.write("INSERT OR IGNORE INTO pairs VALUES (?, ?)", pairs)

    def get(self, keys: Sequence[Key]) -> list[Value | None]:
        query = "SELECT (SELECT value FROM pairs WHERE key = wanted.value) FROM json_each(?) AS wanted"
        return [value for (value,) in self._scratch.rows(query, json.dumps(keys))]


class DiskSet:
    def __init__(self) -> None:
        self._members = DiskMap[str, int]()

    def __len__(self) -> int:
        return len(self._members)

    def add(self, texts: Iterable[str]) -> None:
        self._members.add((text, 1) for text in texts)

    def has(self, texts: Sequence[str]) -> Flags:
        return np.array(self._members.get(texts), np.bool_)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise RunError(f"cannot keep a temporary file ({error}): set TMPDIR to a folder with room") from None
