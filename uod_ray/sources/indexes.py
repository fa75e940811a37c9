"""What containers hold, kept in a run directory, since listing a tar or a video means reading through it."""

import gzip
import json
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from typing import Any

from uod_ray.sources.source import Container, Found, ListingOptions, NoPictures
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

_VERSION = 3
"""Rises whenever a container would be listed differently."""
_FOLDER = "archives"
_PLAIN_FILES = "plain.json.gz"
"""Says of the files that turned out to be no containers, such as most TIFFs, why they are none."""


class Indexes:
    """A file for each container. Threads may ask for entries."""

    def __init__(self, run: Location | None = None) -> None:
        self._folder = run / _FOLDER if run else None
        self._loading = threading.Lock()
        self._stored: set[str] | None = None
        self._stored_plain: dict[str, str] = {}
        self._plain: dict[str, str] = {}
        self._unsaved: dict[str, bytes] = {}

    def entries(
        self, container: Container, place: Location, stamp: str, options: ListingOptions
    ) -> Iterator[Found]:
        """As `container.entries`, without opening a file that the run has seen with this `stamp`."""
        if self._folder is None or not container.is_slow_to_list(place):
            yield from container.entries(place, options)
            return
        key = key_of(_VERSION, stamp, place.uri, astuple(options))
        file = f"{key}.json.gz"
        if self._has(file) and (rows := self._load(file)) is not None:
            yield from map(Found._make, rows)
            return
        rows = []
        try:
            if reason := self._stored_plain.get(key):
                raise NoPictures(reason)
            for found in container.entries(place, options):
                rows.append(found)
                yield found
        except NoPictures as error:
            self._plain[key] = str(error)
            raise
        # Damage may be a passing fault of the disk, so a damaged container is listed again.
        if all(found.name for found in rows):
            self._unsaved[file] = _packed(rows)

    def save(self) -> None:
        """Write what is new. Call it once the job holds the run directory."""
        if self._plain != self._stored_plain:
            self._unsaved[_PLAIN_FILES] = _packed(self._plain)
            self._stored_plain = self._plain
        while self._folder and self._unsaved:
            file, content = self._unsaved.popitem()
            (self._folder / file).write(content, sync=False)

    def _has(self, file: str) -> bool:
        with self._loading:
            if self._stored is None:
                self._stored = set(self._folder.children() if self._folder else ())
                if _PLAIN_FILES in self._stored:
                    self._stored_plain = self._load(_PLAIN_FILES) or {}
            return file in self._stored

    def _load(self, file: str) -> Any:
        with suppress(OSError, EOFError, ValueError, zlib.error):
            return json.loads(gzip.decompress((self._folder / file).read())) if self._folder else None
        return None


def _packed(content: object) -> bytes:
    return gzip.compress(json.dumps(content).encode(), compresslevel=1, mtime=0)
