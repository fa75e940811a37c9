"""Read one member of a tar or zip file in place, from an address that says where its bytes lie.

    tar://OFFSET+SIZE/NAME::ARCHIVE                       also tar.gz, tar.bz2 and tar.xz
    zip://OFFSET+SIZE+PACKED+METHOD+CRC/NAME::ARCHIVE

No index is needed, so a member of a plain tar or a zip costs one ranged read.
"""

import bz2
import errno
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

SCHEMES = ("tar://", "zip://", "tar.gz://", "tar.bz2://", "tar.xz://")
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
MAX_SOLID_BYTES = 2**28
"""What a bzip2 or xz stream may unpack to. It cannot be entered midway, so it is held in memory."""

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_USUAL_HEADER_BYTES = 1024
_BLOCK_BYTES = 2**22
_FEED_BYTES = 2**14
"""A decoder keeps the input that it has not used, so it is given little at a time."""
_DECODER_ERRORS = (zlib.error, lzma.LZMAError, EOFError, struct.error)


class Member(NamedTuple):
    scheme: str
    archive: str
    """The archive's own address."""
    name: str
    offset: int
    """Of the data in an unpacked tar, or of the local header in a zip."""
    size: int
    zipped: tuple[int, ...] = ()
    """In a zip: the packed size, the compression method and the CRC-32."""

    @classmethod
    def of(cls, uri: str) -> "Member":
        scheme, _, rest = uri.partition("://")
        numbers, _, rest = rest.partition("/")
        name, _, archive = rest.partition("::")
        offset, size, *zipped = map(int, numbers.split("+"))
        return cls(scheme, archive, unquote(name), offset, size, tuple(zipped))

    @property
    def uri(self) -> str:
        numbers = "+".join(map(str, (self.offset, self.size, *self.zipped)))
        name = self.name.replace("%", "%25").replace(":", "%3A")
        return f"{self.scheme}://{numbers}/{name}::{self.archive}"

    def read(self, archive: ReadRange) -> bytes:
        """The content, from the bytes of the zip or of the unpacked tar. Raises OSError if it is damaged."""
        data = self._unzip(archive) if self.zipped else archive(self.offset, self.size)
        if len(data) != self.size or (self.zipped and zlib.crc32(data) != self.zipped[2]):
            raise _damaged()
        return data

    def _unzip(self, archive: ReadRange) -> bytes:
        packed, method, _ = self.zipped
        data = archive(self.offset, _USUAL_HEADER_BYTES + packed)
        try:
            signature, name_bytes, extra_bytes = _LOCAL_HEADER.unpack_from(data)
            if signature != b"PK\3\4":
                raise _damaged()
            start = _LOCAL_HEADER.size + name_bytes + extra_bytes
            data = data[start : start + packed]
            if start > _USUAL_HEADER_BYTES:
                data = archive(self.offset + start, packed)
            if method == zipfile.ZIP_STORED:
                return data
            # The stated size bounds the output, so a member that lies about it cannot fill the memory.
            if method == zipfile.ZIP_DEFLATED:
                return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, self.size + 1)
            if method == zipfile.ZIP_BZIP2:
                return _decompress(bz2.BZ2Decompressor(), data, self.size + 1)
            # A zip has LZMA's five bytes of properties, without the length that follows them in a .lzma file.
            return _decompress(_lzma(lzma.FORMAT_ALONE), data[4:9] + b"\xff" * 8 + data[9:], self.size)
        except _DECODER_ERRORS:
            raise _damaged() from None


def unpacked(scheme: str, archive: ReadRange) -> ReadRange:
    """Random access to what a compressed tar unpacks to. Keep it: it remembers what it has passed."""
    return _Gzip(archive).read if scheme == "tar.gz" else _solid(scheme, archive)


@dataclass
class _Cursor:
    """A place in a gzip stream, with the decoder's state there."""

    decoder: Any
    packed_offset: int


class _Gzip:
    """Keeps the decoder's state (40 KiB) at each 4 MiB of output, as zlib's example `zran` does."""

    def __init__(self, archive: ReadRange) -> None:
        self._archive = archive
        self._cursors = [_Cursor(zlib.decompressobj(16 + zlib.MAX_WBITS), 0)]
        self._last = -1, b""

    def read(self, start: int, length: int) -> bytes:
        pieces = []
        for number in range(start // _BLOCK_BYTES, (start + length - 1) // _BLOCK_BYTES + 1):
            first = number * _BLOCK_BYTES
            pieces.append(self._block(number)[max(start - first, 0) : start + length - first])
        return b"".join(pieces)

    def _block(self, number: int) -> bytes:
        if self._last[0] != number:
            for passed in range(min(number, len(self._cursors) - 1), number + 1):
                block = self._inflate(passed)
                if len(block) < _BLOCK_BYTES and passed < number:
                    return b""
            self._last = number, block
        return self._last[1]

    def _inflate(self, number: int) -> bytes:
        decoder, offset = self._cursors[number].decoder.copy(), self._cursors[number].packed_offset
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
        if len(block) == _BLOCK_BYTES and number + 1 == len(self._cursors):
            self._cursors.append(_Cursor(decoder, offset))
        return bytes(block)


def _solid(scheme: str, archive: ReadRange) -> ReadRange:
    whole, rest = bytearray(), archive(0, MAX_SOLID_BYTES + 1)
    too_large = len(rest) > MAX_SOLID_BYTES
    while re.match(rb"BZh|\xfd7zXZ", rest) and not too_large:
        decoder = bz2.BZ2Decompressor() if scheme == "tar.bz2" else _lzma(lzma.FORMAT_XZ)
        whole += _decompress(decoder, rest, MAX_SOLID_BYTES + 1 - len(whole))
        rest, too_large = decoder.unused_data, len(whole) > MAX_SOLID_BYTES
    if too_large:
        limit = f"the limit of {MAX_SOLID_BYTES // 2**20} MiB for a {scheme} file"
        raise OSError(errno.EFBIG, f"unpacks to more than {limit}: unpack it, or pack it as a plain tar")
    return lambda start, length: bytes(whole[start : start + length])


def _lzma(format: int) -> lzma.LZMADecompressor:
    return lzma.LZMADecompressor(format, memlimit=MAX_SOLID_BYTES)


def _decompress(decoder: bz2.BZ2Decompressor | lzma.LZMADecompressor, data: bytes, most: int) -> bytes:
    try:
        return decoder.decompress(data, most)
    except (OSError, *_DECODER_ERRORS):
        raise _damaged() from None


def _damaged() -> OSError:
    return OSError(errno.EIO, "The archive is damaged, or has changed")
