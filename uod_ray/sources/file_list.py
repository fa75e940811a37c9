"""The pictures of a collection in the order of their names, on disk however many they are."""

import posixpath
from collections.abc import Iterable, Iterator
from itertools import count, islice

import pyarrow as pa

from uod_ray.store.scratch import Scratch

ListedFile = tuple[str, str, str | None, float | None]

_TEXT = pa.large_string()
_COLUMNS = pa.schema({"name": _TEXT, "uri": _TEXT, "stamp": _TEXT, "time": pa.float64()})
_SCHEMA = "CREATE TABLE files (name, uri, stamp, time); CREATE INDEX by_name ON files (name, uri)"
_REPEATS = """SELECT rowid, name FROM files AS own
    WHERE EXISTS (SELECT 1 FROM files WHERE name = own.name AND (uri, rowid) < (own.uri, own.rowid))
    AND name IN (SELECT name FROM files GROUP BY name HAVING count(*) > 1) ORDER BY name, uri"""


class FileList:
    def __init__(self, files: Iterable[ListedFile] = ()) -> None:
        self._scratch = Scratch(_SCHEMA)
        self.add(files)

    def __len__(self) -> int:
        ((last,),) = self._scratch.rows("SELECT max(rowid) FROM files")
        return int(last or 0)

    def __iter__(self) -> Iterator[ListedFile]:
        return self._scratch.rows("SELECT * FROM files ORDER BY name, uri")

    def add(self, files: Iterable[ListedFile]) -> None:
        self._scratch.write("INSERT INTO files VALUES (?, ?, ?, ?)", files)

    def names(self) -> Iterator[str]:
        return (name for (name,) in self._scratch.rows("SELECT name FROM files ORDER BY name"))

    def text_bytes(self, least: int) -> int:
        """The sum over the files of the longest of name, address and stamp, or of `least` if that is more."""
        lengths = (f"length(CAST(ifnull({column}, '') AS BLOB))" for column in ("name", "uri", "stamp"))
        ((total,),) = self._scratch.rows(f"SELECT total(max(?, {', '.join(lengths)})) FROM files", least)
        return int(total)

    def tables(self, rows: int) -> Iterator[pa.Table]:
        """With at most so many rows each."""
        files = iter(self)
        while some := list(islice(files, rows)):
            yield pa.table(list(zip(*some, strict=True)), schema=_COLUMNS)

    def rename_repeats(self) -> None:
        """Of two with one name, as `caf%E9.jpg` and its twin, the second gains `~2`."""
        numbers: dict[str, Iterator[int]] = {}
        for row, name in list(self._scratch.rows(_REPEATS)):
            stem, suffix = posixpath.splitext(name)
            spellings = (f"{stem}~{number}{suffix}" for number in numbers.setdefault(name, count(2)))
            free = next(each for each in spellings if not self._has(each))
            self._scratch.write("UPDATE files SET name = ? WHERE rowid = ?", [(free, row)])

    def _has(self, name: str) -> bool:
        return bool(list(self._scratch.rows("SELECT 1 FROM files WHERE name = ? LIMIT 1", name)))
