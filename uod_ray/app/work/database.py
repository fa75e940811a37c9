"""The one connection to a run's `label/work.sqlite`, which the server's threads take in turn."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

from uod_ray.errors import InputError

FOLDER = "label"
DATABASE = f"{FOLDER}/work.sqlite"
_FORMAT = 1

Values = Sequence[object]


class Work:
    """A transaction is on disk when `writing` ends. Raises sqlite3.OperationalError if the disk is full."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._lock = connection, threading.RLock()
        self.version = 0
        """Counts this process's transactions."""

    @classmethod
    def open(cls, file: Path) -> Self:
        """Make the file if there is none."""
        with _refusing(file):
            connection = _connect(file)
            # EXTRA also syncs the folder, without which a power cut could bring back the journal.
            connection.execute("PRAGMA synchronous = EXTRA")
            if not _format_of(connection, file):
                schema = files(__package__).joinpath("schema.sql").read_text("utf-8")
                connection.executescript(f"BEGIN; {schema} PRAGMA user_version = {_FORMAT}; COMMIT;")
        return cls(connection)

    @classmethod
    def copy_of(cls, file: Path) -> Self | None:
        """In memory, for a reader beside the server. None if there is no work."""
        if not file.is_file():
            return None
        with _refusing(file), closing(_connect(file)) as stored:
            if not _format_of(stored, file):
                return None
            stored.backup(copy := _connect(":memory:"))
        return cls(copy)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Several queries that see one state."""
        with self._lock:
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """All or nothing. Inside another transaction it is a part of that."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()
            self.version += 1

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(query, *values)]

    def value(self, query: str, *values: object) -> Any:
        """The first value of the first row, or None."""
        return next(iter(self.column(query, *values)), None)

    def run(self, statement: str, *values: object) -> None:
        self.run_many(statement, [values])

    def run_many(self, statement: str, rows: Iterable[Values]) -> None:
        with self.writing():
            self._connection.executemany(statement, rows)

    def fact(self, name: str) -> Any:
        return json.loads(self.value("SELECT value FROM facts WHERE name = ?", name) or "null")

    def note(self, name: str, value: object) -> None:
        self.run("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))


def _connect(file: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(file, timeout=30, isolation_level=None, check_same_thread=False)
    connection.row_factory = sqlite3.Row
    return connection


def _format_of(connection: sqlite3.Connection, file: Path) -> int:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > _FORMAT:
        raise InputError(f"{file} has the format {found}, and this uod-ray reads up to {_FORMAT}: upgrade it")
    return int(found)


@contextmanager
def _refusing(file: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        advice = "If it is damaged, move it away: the work is then read from examples.json"
        raise InputError(f"{file} cannot be opened: {error}. {advice}") from None
