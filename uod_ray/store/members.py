"""The address of a container's member, and how one of a tar or zip file is read in place.

    SCHEME://NUMBER+NUMBER.../NAME::CONTAINER             the first number orders a container's members
    tar://OFFSET+SIZE/NAME::ARCHIVE                       also tar.gz, tar.bz2 and tar.xz
    zip://OFFSET+SIZE+PACKED+METHOD+CRC/NAME::ARCHIVE

No index is needed, so a member of a plain tar or a zip costs one ranged read.
"""

import bz2
import errno
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote

ReadRange = Callable[[int, int], bytes]
"""Gives up to so many bytes (second argument) from an offset (first)."""

ADDRESS = re.compile(r"[a-z0-9.]+://\d+\+")
"""How a member's address starts. No bucket has a plus sign in its name."""
ARCHIVE_SCHEMES = ("tar", "zip", "tar.gz", "tar.bz2", "tar.xz")
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
MAX_SOLID_BYTES = 2**28
"""What a bzip2 or xz stream may unpack to. It cannot be entered midway, so it is held in memory."""

_LOCAL_HEADER = struct.Struct("<26xHH")
"""The lengths of the name and of the extra fields, which lie between it and the data."""
_USUAL_HEADER_BYTES = 1024
_BLOCK_BYTES = 2**22
_FEED_BYTES = 2**14
"""A decoder keeps the input that it has not used, so it is given little at a time."""
_SMALL_FEED_BYTES = 128
_DECODER_ERRORS = (zlib.error, lzma.LZMAError, zipfile.BadZipFile, EOFError, OSError)


class Member(NamedTuple):
    scheme: str
    container: str
    """The container's own address."""
    name: str
    numbers: tuple[int, ...]
    """At least two. In an archive they start with the offset, of the data or a zip's header, and the size."""

    @classmethod
    def of(cls, uri: str) -> "Member":
        scheme, _, rest = uri.partition("://")
        numbers, _, rest = rest.partition("/")
        name, _, container = rest.partition("::")
        return cls(scheme, container, unquote(name), tuple(map(int, numbers.split("+"))))

    @property
    def uri(self) -> str:
        name = self.name.replace("%", "%25").replace(":", "%3A")
        return f"{self.scheme}://{'+'.join(map(str, self.numbers))}/{name}::{self.container}"

    @property
    def span(self) -> tuple[int, int]:
        """The offset and the size of a file in an archive."""
        if self.scheme not in ARCHIVE_SCHEMES:
            raise TypeError(f"{self.name} is no file: read it with sources.reading.read_image_file")
        return self.numbers[0], self.numbers[1]


def read(member: Member, archive: ReadRange) -> bytes:
    """A file's content, from the bytes of the zip or of the unpacked tar. Raises OSError if it is damaged."""
    data = _unzip(member, archive) if member.scheme == "zip" else archive(*member.span)
    if len(data) != member.span[1]:
        raise _damaged()
    return data


def _unzip(member: Member, archive: ReadRange) -> bytes:
    entry = zipfile.ZipInfo()
    offset, entry.file_size, entry.compress_size, entry.compress_type, entry.CRC = member.numbers[:5]
    data = archive(offset, _USUAL_HEADER_BYTES + entry.compress_size)
    if len(data) < _LOCAL_HEADER.size or not data.startswith(b"PK\3\4"):
        raise _damaged()
    start = _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack_from(data))
    data = data[start:] if start <= _USUAL_HEADER_BYTES else archive(offset + start, entry.compress_size)
    is_bounded = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    try:
        packed = io.BytesIO(data) if is_bounded else _Trickle(data)
        return zipfile.ZipExtFile(packed, "r", entry).read(entry.file_size + 1)
    except _DECODER_ERRORS:
        raise _damaged() from None


class _Trickle(io.BytesIO):
    """zipfile sets no bound on what bzip2 or LZMA data unpacks to, so it is given very little at a time."""

    def read(self, length: int | None = -1) -> bytes:
        return super().read(min(length or 0, _SMALL_FEED_BYTES))


def unpacked(scheme: str, archive: ReadRange) -> ReadRange:
    """Random access to what a compressed tar unpacks to. Keep it: it remembers what it has passed."""
    return _Gzip(archive).read if scheme == "tar.gz" else _solid(scheme, archive)


@dataclass
class _GzipState:
    """A place in a gzip stream, with the decoder's state there."""

    decoder: Any
    packed_offset: int


class _Gzip:
    """Keeps the decoder's state (40 KiB) at each 4 MiB of output, as zlib's example `zran` does."""

    def __init__(self, archive: ReadRange) -> None:
        self._archive = archive
        self._states = [_GzipState(zlib.decompressobj(16 + zlib.MAX_WBITS), 0)]
        self._last = -1, b""

    def read(self, start: int, length: int) -> bytes:
        pieces = []
        for number in range(start // _BLOCK_BYTES, (start + length - 1) // _BLOCK_BYTES + 1):
            first = number * _BLOCK_BYTES
            pieces.append(self._block(number)[max(start - first, 0) : start + length - first])
        return b"".join(pieces)

    def _block(self, number: int) -> bytes:
        if self._last[0] != number:
            for passed in range(min(number, len(self._states) - 1), number + 1):
                block = self._inflate(passed)
                if len(block) < _BLOCK_BYTES and passed < number:
                    return b""
            self._last = number, block
        return self._last[1]

    def _inflate(self, number: int) -> bytes:
        decoder, offset = self._states[number].decoder.copy(), self._states[number].packed_offset
        block, held = bytearray(), memoryview(b"")
        while len(block) < _BLOCK_BYTES:
            if len(held) < _FEED_BYTES:
                held = memoryview(self._archive(offset, _BLOCK_BYTES + 2 * _FEED_BYTES))
            if decoder.eof:
                # Parallel compressors write several streams, one after the other.
                if bytes(held[:2]) != b"\x1f\x8b":
                    break
                decoder = zlib.decompressobj(16 + zlib.MAX_WBITS)
            fed = held[:_FEED_BYTES]
            try:
                block += decoder.decompress(fed, _BLOCK_BYTES - len(block))
            except zlib.error:
                raise _damaged() from None
            if not fed:
                break
            used = len(fed) - len(decoder.unused_data if decoder.eof else decoder.unconsumed_tail)
            offset, held = offset + used, held[used:]
        if len(block) == _BLOCK_BYTES and number + 1 == len(self._states):
            self._states.append(_GzipState(decoder, offset))
        return bytes(block)


def _solid(scheme: str, archive: ReadRange) -> ReadRange:
    packed, whole = archive(0, MAX_SOLID_BYTES + 1), bytearray()
    stream = (bz2.BZ2File if scheme == "tar.bz2" else lzma.LZMAFile)(io.BytesIO(packed))
    try:
        while max(len(packed), len(whole)) <= MAX_SOLID_BYTES and (piece := stream.read1(_BLOCK_BYTES)):
            whole += piece
    except EOFError:
        pass  # Of a file that was cut short, the members before the cut are whole.
    except _DECODER_ERRORS:
        raise _damaged() from None
    if max(len(packed), len(whole)) > MAX_SOLID_BYTES:
        limit = f"the limit of {MAX_SOLID_BYTES // 2**20} MiB for a {scheme} file"
        raise OSError(errno.EFBIG, f"unpacks to more than {limit}: unpack it, or pack it as a plain tar")
    return lambda start, length: bytes(whole[start : start + length])


def _damaged() -> OSError:
    return OSError(errno.EIO, "The archive is damaged, or has changed")
