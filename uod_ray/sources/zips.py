"""List the members of a zip file from its index."""

import stat
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress

from uod_ray.formats import limits
from uod_ray.sources.names import UniqueNames, safe_name
from uod_ray.sources.source import Found, UnreadableContainer, check_count, check_unpacked
from uod_ray.sources.window import Window
from uod_ray.store.location import Location
from uod_ray.store.members import ZIP_METHODS, Member

_BLOCK_BYTES = 2**13
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_UNICODE_PATH_FIELD = 0x7075
_CODE_PAGE = 437
"""The sixth number in the address of a member whose name is not UTF-8."""


def zip_entries(archive: Location, size: int) -> Iterator[Found]:
    window = _IndexWindow(archive.read_range, size, _BLOCK_BYTES, limits.MAX_ZIP_INDEX_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(window) as opened:
            entries = opened.infolist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, OverflowError):
        raise UnreadableContainer("damaged zip archive: its index is missing or broken") from None
    check_unpacked(sum(entry.file_size for entry in entries), size)
    names = UniqueNames()
    for entry in entries:
        if entry.filename.endswith(("/", "\\")):
            continue
        unicode_name = _unicode_name(entry)
        name = names.add(safe_name(unicode_name or entry.filename))
        if problem := _why_unreadable(entry, size):
            yield Found(name, problem=problem)
            continue
        numbers = [entry.header_offset, entry.file_size, entry.compress_size, entry.compress_type, entry.CRC]
        if unicode_name is None:
            numbers.append(_CODE_PAGE)
        yield Found(name, Member("zip", archive.uri, name, tuple(numbers)).uri)


def has_code_page_name(uri: str) -> bool:
    """Whether this is a zip's member whose name is not UTF-8, and was read in code page 437."""
    member = Location(uri).member
    return member is not None and member.scheme == "zip" and member.numbers[5:] == (_CODE_PAGE,)


class _IndexWindow(Window):
    def read(self, length: int = -1) -> bytes:
        # zipfile reads the whole index at once, and then makes an object of every entry.
        data = super().read(length)
        check_count(data.count(b"PK\1\2"), "an archive", "members")
        return data


def _why_unreadable(entry: zipfile.ZipInfo, archive_size: int) -> str | None:
    if entry.flag_bits & _ENCRYPTED:
        return "encrypted in its archive"
    if stat.S_ISLNK(entry.external_attr >> 16):
        return "a link in an archive, which is not followed"
    if entry.compress_type not in ZIP_METHODS:
        method = zipfile.compressor_names.get(entry.compress_type, entry.compress_type)  # type: ignore[attr-defined]
        return f"packed by a method that is not read ({method}): unpack the archive"
    lies_inside = 0 <= entry.header_offset <= archive_size - entry.compress_size
    if not lies_inside or entry.compress_size > 2 * entry.file_size + limits.MIB:
        return "damaged in its archive"
    return None


def _unicode_name(entry: zipfile.ZipInfo) -> str | None:
    """None where the name is in a code page, which a zip does not state."""
    if entry.flag_bits & _UTF8_NAME:
        return entry.filename
    written, extra = entry.orig_filename.encode("cp437"), entry.extra
    # WinRAR and Info-ZIP add the name in UTF-8, with the checksum of the one that it stands for.
    while len(extra) >= 4:
        field, length = struct.unpack_from("<HH", extra)
        if field == _UNICODE_PATH_FIELD and extra[5:9] == zlib.crc32(written).to_bytes(4, "little"):
            written = extra[9 : 4 + length] or written
            break
        extra = extra[4 + length :]
    # macOS and Linux write UTF-8 without setting the flag that says so.
    with suppress(UnicodeError):
        return written.decode()
    return None
