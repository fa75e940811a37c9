"""List the members of a tar or zip file, on a disk or under s3://, without unpacking it."""

import errno
import gzip
import hashlib
import io
import json
import posixpath
import re
import stat
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from uod_ray.errors import InputError, RunError
from uod_ray.formats import limits
from uod_ray.formats.limits import MIB
from uod_ray.store import members
from uod_ray.store.location import Location, valid_text
from uod_ray.store.members import Member, ReadRange

_COMPRESSED = {b"\x1f\x8b": "tar.gz", b"BZh": "tar.bz2", b"\xfd7zXZ": "tar.xz"}
_INDEX_VERSION = 1
"""Rises whenever an archive would be listed differently."""
_LONGEST_NAME = 1024
_LONGEST_TAR_HEADER = MIB
_REMOTE_BLOCK_BYTES = 16 * MIB
_LOCAL_BLOCK_BYTES = 2**13


class UnreadableArchive(InputError):
    """The file cannot be used as an archive. The text says why, without naming the file."""


@dataclass
class Contents:
    """What an archive holds. Names are relative, unique and without `..`, so they stay inside any folder."""

    files: dict[str, Location] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    """Why a member cannot be read, such as a link or an encrypted one."""
    damage: str | None = None
    """Why the listing of a tar ended early. The members before that point are whole."""


def list_archive(archive: Location) -> Contents:
    """The members of a zip or a tar (plain, gzip, bzip2 or xz), which is known by its content.

    Raises UnreadableArchive if it is none, is damaged from the start, or exceeds a limit.

        for name, member in list_archive(Location.of("labels.zip")).files.items():
            text = member.read(limit=2**24)
    """
    try:
        size, head = archive.size(), archive.read_range(0, tarfile.BLOCKSIZE)
        is_plain_tar = head[257:262] == b"ustar"
        if not is_plain_tar and (head.startswith(b"PK") or archive.name.lower().endswith(".zip")):
            return _list_zip(archive, size)
        packed = (scheme for start, scheme in _COMPRESSED.items() if head.startswith(start))
        return _list_tar(archive, size, "tar" if is_plain_tar else next(packed, "tar"))
    except OSError as error:
        prefix = {errno.EFBIG: "an archive that", errno.EIO: "damaged archive:"}.get(error.errno or 0)
        raise UnreadableArchive(f"{prefix or 'an archive that cannot be read:'} {error.strerror}") from None


class Indexes:
    """The contents of tar files, kept in a run directory, since listing a tar means reading through it."""

    def __init__(self, run: Location | None = None) -> None:
        self._run = run
        self._unsaved: dict[str, bytes] = {}

    def list_archive(self, archive: Location, stamp: str) -> Contents:
        """As `list_archive`, without opening a tar that the run has seen with this `stamp`."""
        key = hashlib.sha256(f"{_INDEX_VERSION} {stamp} {archive.uri}".encode()).hexdigest()[:24]
        path = f"archives/{key}.json.gz"
        if self._run is None or archive.name.lower().endswith(".zip"):
            return list_archive(archive)
        with suppress(OSError, EOFError, ValueError, zlib.error):
            uris, unreadable = json.loads(gzip.decompress((self._run / path).read()))
            return Contents({Member.of(uri).name: Location(uri) for uri in uris}, unreadable)
        contents = list_archive(archive)
        if not contents.damage:
            index = [member.uri for member in contents.files.values()], contents.unreadable
            self._unsaved[path] = gzip.compress(json.dumps(index).encode(), compresslevel=1, mtime=0)
        return contents

    def save(self) -> None:
        """Write what is new. Call it once the job holds the run directory."""
        while self._run and self._unsaved:
            path, index = self._unsaved.popitem()
            (self._run / path).write(index, sync=False)


def unused(name: str, taken: Container[str]) -> str:
    """`name`, or if that is taken, the first free one of `stem~2.suffix`, `stem~3.suffix` and so on."""
    if name not in taken:
        return name
    stem, suffix = posixpath.splitext(name)
    return next(other for number in count(2) if (other := f"{stem}~{number}{suffix}") not in taken)


class _Window(io.RawIOBase):
    """A seekable file over ranged reads, which refuses to hand a parser more than `most` bytes at once."""

    def __init__(self, read_range: ReadRange, size: int, block: int, most: int) -> None:
        self._read_range, self._size, self._block, self._most = read_range, size, block, most
        self._position, self._start, self._held = 0, 0, b""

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
            raise _too_large(f"has an index or header above the limit of {self._most // MIB} MiB")
        if length and not self._start <= self._position <= self._start + len(self._held) - length:
            self._start, self._held = (
                self._position,
                self._read_range(self._position, max(length, self._block)),
            )
        first = self._position - self._start
        data = self._held[first : first + length]
        self._position += len(data)
        return data


class _ZipWindow(_Window):
    def read(self, length: int = -1) -> bytes:
        # zipfile reads the whole index at once, and then makes an object of every entry.
        data = super().read(length)
        _check_count(data.count(b"PK\1\2"))
        return data


def _list_zip(archive: Location, size: int) -> Contents:
    window = _ZipWindow(archive.read_range, size, _LOCAL_BLOCK_BYTES, limits.MAX_ZIP_INDEX_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(window) as opened:
            entries = opened.infolist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, OverflowError):
        raise UnreadableArchive("damaged zip archive: its index is missing or broken") from None
    _check_unpacked(sum(entry.file_size for entry in entries), size)
    contents, names = Contents(), _Names()
    for entry in entries:
        if entry.filename.endswith(("/", "\\")):
            continue
        name = names.add(_zip_name(entry))
        if entry.flag_bits & 1:
            contents.unreadable[name] = "encrypted in its archive"
        elif stat.S_ISLNK(entry.external_attr >> 16):
            contents.unreadable[name] = "a link in an archive, which is not followed"
        elif entry.compress_type not in members.ZIP_METHODS:
            method = zipfile.compressor_names.get(entry.compress_type, entry.compress_type)  # type: ignore[attr-defined]
            contents.unreadable[name] = f"packed by a method that is not read ({method}): unpack the archive"
        elif not 0 <= entry.header_offset <= size - entry.compress_size or (
            entry.compress_size > 2 * entry.file_size + MIB
        ):
            contents.unreadable[name] = "damaged in its archive"
        else:
            zipped = entry.compress_size, entry.compress_type, entry.CRC
            member = Member("zip", archive.uri, name, entry.header_offset, entry.file_size, zipped)
            contents.files[name] = Location(member.uri)
    return contents


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """macOS and Linux write UTF-8 names without setting the flag that says so."""
    if not entry.flag_bits & 0x800:
        with suppress(UnicodeError):
            return entry.filename.encode("cp437").decode()
    return entry.filename


def _list_tar(archive: Location, size: int, scheme: str) -> Contents:
    if scheme == "tar":
        # A tar has no index. From a store, streaming it all takes fewer requests than one per header.
        block = _LOCAL_BLOCK_BYTES if archive.path else _REMOTE_BLOCK_BYTES
        window = _Window(archive.read_range, size, block, _LONGEST_TAR_HEADER)
    else:
        window = _Window(members.unpacked(scheme, archive.read_range), 2**62, 0, _LONGEST_TAR_HEADER)
    contents, names = Contents(), _Names()
    try:
        for number, entry in enumerate(_tar_entries(window, size if scheme != "tar" else None), 1):
            _check_count(number)
            if entry.isdir():
                continue
            name = names.add(entry.name)
            if entry.isreg() and not entry.issparse():
                member = Member(scheme, archive.uri, name, entry.offset_data, entry.size)
                contents.files[name] = Location(member.uri)
            elif entry.islnk() and (original := contents.files.get(_safe(entry.linkname))):
                contents.files[name] = Location(Member.of(original.uri)._replace(name=name).uri)
            else:
                contents.unreadable[name] = "a link or special file in an archive, which is not followed"
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:  # tarfile fails on damaged headers with every kind of exception.
        if isinstance(error, OSError) and error.errno not in (None, errno.EIO, errno.EINVAL):
            raise
        if not contents.files:
            what = (
                "damaged tar archive" if scheme == "tar" else "damaged tar archive, or other compressed data"
            )
            raise UnreadableArchive(f"{what}: no member can be read") from None
        contents.damage = f"damaged tar archive: it breaks off after {len(contents.files):,} files"
    return contents


def _tar_entries(window: _Window, packed_size: int | None) -> Iterator[tarfile.TarInfo]:
    """Each entry whose data is all there. tarfile itself takes a broken header for the end of the archive."""
    while True:
        with tarfile.TarFile(fileobj=window, encoding="utf-8") as tar:
            while entry := tar.next():
                tar.members.clear()  # type: ignore[attr-defined]
                if packed_size is not None:
                    _check_unpacked(tar.offset, packed_size)
                window.seek(tar.offset - 1)
                if entry.size < 0 or tar.offset <= entry.offset or not window.read(1):
                    raise tarfile.ReadError
                yield entry
        window.seek(tar.offset)
        ending = window.read(2 * tarfile.RECORDSIZE)
        zeros = len(ending) - len(ending.lstrip(b"\0"))
        if zeros < tarfile.BLOCKSIZE:
            raise tarfile.ReadError
        if zeros == len(ending):
            return
        # Archives that were joined end to end go on after the padding.
        window.seek(tar.offset + zeros - zeros % tarfile.BLOCKSIZE)


class _Names:
    """Gives each member a safe name of its own, in constant time even if all are called the same."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def add(self, written: str) -> str:
        name = wanted = _safe(written)
        while name in self._uses:
            self._uses[wanted] += 1
            stem, suffix = posixpath.splitext(wanted)
            name = f"{stem}~{self._uses[wanted]}{suffix}"
        self._uses[name] = 1
        return name


def _safe(name: str) -> str:
    parts = re.sub(r"^[A-Za-z]:(?=/)", "", name[-_LONGEST_NAME:].replace("\\", "/").replace("\0", "")).split(
        "/"
    )
    return valid_text("/".join(part for part in parts if part not in ("", ".", ".."))) or "_"


def _check_count(number: int) -> None:
    if number > limits.MAX_MEMBERS:
        raise _too_large(f"has more than the limit of {limits.MAX_MEMBERS:,} members")


def _check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > max(limits.MAX_UNPACKED_BYTES, limits.MAX_UNPACKED_RATIO * packed):
        raise _too_large(
            f"unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES // MIB:,} MiB, "
            f"or {limits.MAX_UNPACKED_RATIO} times its size"
        )


def _too_large(what: str) -> UnreadableArchive:
    return UnreadableArchive(f"an archive that {what}")
