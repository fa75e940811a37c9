"""A file or folder on a local disk or in an object store, or a member of a container. Writes are whole."""

import errno
import os
import re
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from pyarrow import fs

from uod_ray.errors import InputError, RunError
from uod_ray.store import members
from uod_ray.store.clouds import REMOTE_SCHEMES, store_of
from uod_ray.store.clouds.store import PARTIAL as PARTIAL
from uod_ray.store.clouds.store import too_large
from uod_ray.store.members import Member

S3 = "s3://"

_ESCAPED = "file://"
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "fuse", "lustre", "ceph", "gpfs", "beegfs", "afs", "wekafs")
_device_is_local: dict[int, bool] = {}
_unpacking = threading.Lock()


@dataclass(frozen=True)
class Location:
    """An absolute path, an address in an object store, or a member of a container at either.

    `uri` is valid UTF-8 and never holds credentials, so it can be logged and stored, and `Location(uri)` is
    the same place again. A path that is not UTF-8 becomes `file:///photos/caf%E9.jpg`.
    `str()` is for messages only.

    A frame or a row has an address but is no file: `sources.reading` reads it.

    Reading raises OSError for a fault of the file, and RunError or InputError for one of the store.
    """

    uri: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "uri", uri_of(self.uri))

    @classmethod
    def of(cls, place: "str | os.PathLike[str] | Location", *, exact_key: bool = False) -> "Location":
        """Take a place as a user wrote it. With `exact_key`, `?w=100` is part of an object's key."""
        if isinstance(place, Location):
            return place
        text = os.fspath(place)
        if text.startswith(REMOTE_SCHEMES):
            store = store_of(text)
            store.refuse_credentials(text, exact_key=exact_key)
            if _NOT_UTF8.search(text) or not text.removeprefix(store.scheme).partition("/")[0]:
                form = f"{store.scheme}{store.bucket_word}/prefix"
                raise InputError(f"{valid_text(text)}: is not an address of the form {form}")
            return cls(text.rstrip("/"))
        if text.startswith(_ESCAPED) and _NOT_UTF8.search(str(cls(text).path)):
            return cls(text)
        if scheme := re.match(r"\w{2,}://", text):
            known = ", ".join(REMOTE_SCHEMES)
            raise InputError(f"{scheme[0]} addresses are not supported: use a local path, {known}")
        return cls(str(Path(text).expanduser().resolve()))

    def __str__(self) -> str:
        if member := self.member:
            return f"{Location(member.container)}/{member.name}"
        return valid_text(str(self.path)) if self.uri.startswith(_ESCAPED) else self.uri

    def __truediv__(self, name: str) -> "Location":
        parent = str(self.path) if self.uri.startswith(_ESCAPED) else self.uri
        return Location(f"{parent.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return str(self).replace(os.sep, "/").rpartition("/")[2]

    @property
    def path(self) -> Path | None:
        """The local path, or None in an object store and in a container."""
        if self.uri.startswith(_ESCAPED):
            return Path(unquote(self.uri.removeprefix(_ESCAPED), errors="surrogateescape"))
        if self.uri.startswith(REMOTE_SCHEMES) or members.ADDRESS.match(self.uri):
            return None
        return Path(self.uri)

    @property
    def is_remote(self) -> bool:
        """Whether this lies in an object store, itself or inside a container there."""
        if member := self.member:
            return Location(member.container).is_remote
        return self.uri.startswith(REMOTE_SCHEMES)

    @property
    def member(self) -> Member | None:
        """Which container holds this file, and where; None for an ordinary file."""
        return Member.of(self.uri) if members.ADDRESS.match(self.uri) else None

    def exists(self) -> bool:
        if path := self.path:
            return path.exists()
        if member := self.member:
            return Location(member.container).exists()
        try:
            return bool(store_of(self.uri).info(self.uri).type != fs.FileType.NotFound)
        except OSError as error:
            raise RunError(f"cannot reach {self}: {error.strerror}") from None

    def children(self) -> list[str]:
        """The sorted names of the files and folders directly inside; none if there is no such folder."""
        if path := self.path:
            return sorted(child.name for child in path.iterdir()) if path.is_dir() else []
        return store_of(self.uri).children(self.uri)

    def sizes(self) -> dict[str, int]:
        """The size of each object directly below a remote prefix, by its name, from one listing."""
        listed = store_of(self.uri).listing(self.uri, recursive=False)
        return {found.base_name: found.size for found in listed if found.is_file}

    def objects(self) -> list[str]:
        """The sorted relative names of all objects below a remote prefix."""
        return sorted(name for name, _ in self.stamped_objects())

    def stamped_objects(self) -> Iterator[tuple[str, str]]:
        """The relative name and the stamp of each object below a remote prefix, from one listing."""
        store = store_of(self.uri)
        found = store.listing(self.uri, recursive=True)
        start = len(self.uri) - len(store.scheme) + 1
        while found:
            if (info := found.pop()).is_file:
                yield info.path[start:], store.stamp(info)

    def size(self) -> int:
        """The file's length in bytes. Raises FileNotFoundError where there is none."""
        if path := self.path:
            return path.stat().st_size
        return member.span[1] if (member := self.member) else int(self._object().size)

    def stamp(self) -> str:
        """A text that changes when the file does, as a listing gives it. It costs a request in a store."""
        if path := self.path:
            return local_stamp(path, path.stat())
        if member := self.member:
            return Location(member.container).stamp()
        return store_of(self.uri).stamp(self._object())

    def read(self, limit: int | None = None) -> bytes:
        """The whole file. Raises FileNotFoundError where there is none, and OSError above `limit` bytes."""
        if self.uri.startswith(REMOTE_SCHEMES):
            return store_of(self.uri).read(self.uri, limit=limit)
        if limit is not None and self.size() > limit:
            raise too_large(limit)
        if path := self.path:
            try:
                return path.read_bytes()
            except OSError as error:
                if error.errno != errno.ESTALE:  # on NFS: another node has just replaced the file
                    raise
                return path.read_bytes()
        member = Member.of(self.uri)
        archive = Location(member.container)
        if not member.scheme.startswith("tar."):
            return members.read(member, archive.read_range)
        with _unpacking:
            keep = _gzip_index if member.scheme == "tar.gz" else _solid_content
            return members.read(member, keep(member.scheme, archive, archive.stamp()))

    def read_range(self, start: int, length: int) -> bytes:
        """`length` bytes from `start`, or fewer at the end of the file."""
        if length <= 0:
            return b""
        if path := self.path:
            with path.open("rb") as file:
                file.seek(start)
                return file.read(length)
        if member := self.member:
            if member.scheme != "tar":
                return self.read()[start : start + length]
            offset, size = member.span
            return Location(member.container).read_range(offset + start, min(length, size - start))
        return store_of(self.uri).read(self.uri, start, length)

    def write(self, data: bytes | bytearray | memoryview, *, sync: bool = True) -> None:
        """Make or replace the file, and its folders. A reader sees the old content or all of the new.

        Without `sync` it is much quicker on a disk, and a power cut may leave the file empty.
        """
        if path := self.path:
            _write_local(path, data, sync)
        else:
            store_of(self.uri).write(self.uri, data)

    def take(self, file: Path) -> None:
        """As `write`, from a file that is no longer needed. A local place must be on that file's disk."""
        if path := self.path:
            with writing(path), file.open("ab") as stream:
                os.fsync(stream.fileno())
                path.parent.mkdir(parents=True, exist_ok=True)
                file.replace(path)
        else:
            self.write(file.read_bytes())

    def remove(self) -> None:
        """Delete the file, or the folder with all in it, if it is there."""
        if (path := self.path) is None:
            store_of(self.uri).remove(self.uri)
        elif path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def _object(self) -> fs.FileInfo:
        if not (info := store_of(self.uri).info(self.uri)).is_file:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.uri)
        return info


def valid_text(text: str) -> str:
    """Spell the bytes of a file name that are not UTF-8 as %XX, since tables and pages cannot hold them."""
    return text if text.isascii() else _NOT_UTF8.sub(lambda byte: f"%{ord(byte[0]) - 0xDC00:X}", text)


def uri_of(path: str) -> str:
    """The `uri` of an absolute path."""
    if path.isascii() or not _NOT_UTF8.search(path):
        return path
    return _ESCAPED + valid_text(path.replace("%", "%25"))


def local_stamp(path: str | Path, status: os.stat_result) -> str:
    """Size and time, and the inode, which tells apart two files of one size and time that swap names."""
    if status.st_dev not in _device_is_local:
        _device_is_local[status.st_dev] = is_local(Path(path).resolve())
    # A network file system may number its inodes afresh at each mount.
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ino if _device_is_local[status.st_dev] else 0}"


def is_local(path: Path) -> bool:
    """Whether `path` lies on this machine's own disks, and not on a network file system."""
    import psutil

    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is None or not nearest.fstype.startswith(_NETWORK_FILE_SYSTEMS)


def _unpacked(scheme: str, archive: Location, stamp: str) -> members.ReadRange:
    return members.unpacked(scheme, archive.read_range)


_gzip_index = lru_cache(32)(_unpacked)
_solid_content = lru_cache(1)(_unpacked)


def _write_local(path: Path, data: bytes | bytearray | memoryview, sync: bool) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the disk's errors into RunError."""
    try:
        yield
    except OSError as error:
        shown = valid_text(str(path))
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise RunError(
                f"no space left for {shown}: free some, then repeat the command to resume"
            ) from None
        raise RunError(f"cannot write {shown}: {error.strerror}") from None
