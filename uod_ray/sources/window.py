"""A file object over ranged reads, for libraries that parse a container on a disk or in a store."""

import errno
import io
from typing import Any

from uod_ray.formats.limits import MAX_FILE_BYTES, MIB
from uod_ray.store.location import Location
from uod_ray.store.members import ReadRange


class Window(io.RawIOBase):
    """Fetches at least `block` bytes at a time, and refuses to hand a parser more than `most` at once."""

    def __init__(self, read_range: ReadRange, size: int, block: int, most: int = 2**62) -> None:
        self._read_range, self._size, self._block, self._most = read_range, size, block, most
        self._position, self._start, self._held = 0, 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EIO, "it points to before its own start")
        self._position = position
        return position

    def read(self, length: int = -1) -> bytes:
        left = max(self._size - self._position, 0)
        length = left if length < 0 else min(length, left)
        if length > self._most:
            raise OSError(errno.EFBIG, f"has an index or header above the limit of {self._most // MIB} MiB")
        if length and not self._start <= self._position <= self._start + len(self._held) - length:
            self._held = self._read_range(self._position, max(length, self._block))
            self._start = self._position
        first = self._position - self._start
        data = self._held[first : first + length]
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        data = self.read(len(target))
        target[: len(data)] = data
        return len(data)


def open_file(place: Location, remote_block: int) -> Any:
    """`place` as a file that needs no closing. From a store, `remote_block` bytes are fetched at a time."""
    if place.member:
        return io.BytesIO(place.read(MAX_FILE_BYTES))
    return Window(place.read_range, place.size(), 2**16 if place.path else remote_block)
