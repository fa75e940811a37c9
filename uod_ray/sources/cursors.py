"""Keep the latest containers open, so that reading their members in order goes through each once."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from uod_ray.formats.images.kinds import UnreadableImage
from uod_ray.store.location import Location
from uod_ray.store.members import Member

_KEPT = 2
_TRUSTED_SECONDS = 1.0
"""How long an object in a store counts as unchanged, since asking costs a request."""


class Cursor(Protocol):
    """An open container, and how far it has been read."""

    def read(self, member: Member) -> bytes: ...


@dataclass
class _Opened:
    cursor: Cursor
    stamp: str
    checked_at: float


class Cursors:
    """One thread reads at a time. A container that has changed is opened again."""

    def __init__(self, open_cursor: Callable[[Location], Cursor]) -> None:
        self._open_cursor = open_cursor
        self._opened: dict[str, _Opened] = {}
        self._turn = threading.Lock()

    def read(self, member: Member) -> bytes:
        place = Location(member.container)
        with self._turn:
            opened, now = self._opened.pop(place.uri, None), time.monotonic()
            if not opened or place.path or now - opened.checked_at > _TRUSTED_SECONDS:
                stamp = place.stamp()
                cursor = opened.cursor if opened and opened.stamp == stamp else self._open_cursor(place)
                opened = _Opened(cursor, stamp, now)
            if len(self._opened) == _KEPT:
                del self._opened[next(iter(self._opened))]
            self._opened[place.uri] = opened
            try:
                return opened.cursor.read(member)
            except UnreadableImage:
                raise
            except BaseException:
                # A cursor that was interrupted midway no longer knows where it is.
                del self._opened[place.uri]
                raise
