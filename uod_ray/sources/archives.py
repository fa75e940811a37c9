"""Tar and zip files as sources. They are read in place, on a disk or in a store."""

import errno
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from uod_ray.formats.images import kinds
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.sources.source import Container, Found, ListingOptions, UnreadableContainer
from uod_ray.sources.tars import tar_entries
from uod_ray.sources.zips import zip_entries
from uod_ray.store.location import Location
from uod_ray.store.members import Member

_COMPRESSED = {b"\x1f\x8b": "tar.gz", b"BZh": "tar.bz2", b"\xfd7zXZ": "tar.xz"}


class _ArchiveSource(Container):
    SWITCH: ClassVar[Literal["archives"]] = "archives"
    HOLDS_FILES = True

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        return _entries(place)

    def read(self, member: Member) -> bytes:
        return Location(member.uri).read(MAX_FILE_BYTES)


class TarSource(_ArchiveSource):
    KIND = kinds.TAR
    SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tbz", ".tar.xz", ".txz")
    SCHEMES = ("tar", *_COMPRESSED.values())


class ZipSource(_ArchiveSource):
    KIND = kinds.ZIP
    SUFFIXES = (".zip", ".cbz")
    SCHEMES = ("zip",)

    def is_slow_to_list(self, place: Location) -> bool:
        return False


@dataclass
class Contents:
    """What an archive holds. Names are relative, unique and without `..`, so they stay inside any folder."""

    files: dict[str, Location] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    """Why a member cannot be read, such as a link or an encrypted one."""
    damage: str | None = None
    """Why the listing of a tar ended early. The members before that point are whole."""


def list_archive(archive: Location) -> Contents:
    """The members of a zip or a tar (plain, gzip, bzip2 or xz), for a reader of other files than pictures.

    Raises UnreadableContainer if it is none, is damaged from the start, or exceeds a limit.

        for name, member in list_archive(Location.of("labels.zip")).files.items():
            text = member.read(limit=2**24)
    """
    contents = Contents()
    for found in _entries(archive):
        if not found.problem:
            contents.files[found.name] = Location(found.uri)
        elif found.name:
            contents.unreadable[found.name] = found.problem
        else:
            contents.damage = found.problem
    return contents


def _entries(archive: Location) -> Iterator[Found]:
    """The content says which kind of archive it is, whatever its suffix."""
    try:
        size, head = archive.size(), archive.read_range(0, tarfile.BLOCKSIZE)
        if head[257:262] == b"ustar":
            yield from tar_entries(archive, size, "tar")
        elif head.startswith(b"PK") or archive.name.lower().endswith(".zip"):
            yield from zip_entries(archive, size)
        else:
            packed = (scheme for start, scheme in _COMPRESSED.items() if head.startswith(start))
            yield from tar_entries(archive, size, next(packed, "tar"))
    except OSError as error:
        prefix = {errno.EFBIG: "an archive that", errno.EIO: "damaged archive:"}.get(error.errno or 0)
        raise UnreadableContainer(f"{prefix or 'an archive that cannot be read:'} {error.strerror}") from None
