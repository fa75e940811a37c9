"""List the members of a tar file, plain or compressed, by going through it once."""

import errno
import tarfile
from collections.abc import Iterator

from uod_ray.errors import InputError, RunError
from uod_ray.formats.limits import MIB
from uod_ray.sources.names import UniqueNames, safe_name
from uod_ray.sources.source import Found, UnreadableContainer, check_count, check_unpacked
from uod_ray.sources.window import Window
from uod_ray.store import members
from uod_ray.store.location import Location
from uod_ray.store.members import Member

_LONGEST_HEADER = MIB
_REMOTE_BLOCK_BYTES = 16 * MIB
_LOCAL_BLOCK_BYTES = 2**13


def tar_entries(archive: Location, size: int, scheme: str) -> Iterator[Found]:
    """The members before any damage are whole, and are given."""
    if scheme == "tar":
        # A tar has no index. From a store, streaming it all takes fewer requests than one per header.
        block = _LOCAL_BLOCK_BYTES if archive.path else _REMOTE_BLOCK_BYTES
        window = Window(archive.read_range, size, block, _LONGEST_HEADER)
    else:
        window = Window(members.unpacked(scheme, archive.read_range), 2**62, 0, _LONGEST_HEADER)
    names = UniqueNames()
    spans: dict[str, tuple[int, int]] = {}
    try:
        for count, entry in enumerate(_whole_entries(window, size if scheme != "tar" else None), 1):
            check_count(count, "an archive", "members")
            if entry.isdir():
                continue
            name = names.add(safe_name(entry.name))
            if entry.isreg() and not entry.issparse():
                spans[name] = entry.offset_data, entry.size
            elif entry.islnk() and (original := spans.get(safe_name(entry.linkname))):
                spans[name] = original
            else:
                yield Found(name, problem="a link or special file in an archive, which is not followed")
                continue
            yield Found(name, Member(scheme, archive.uri, name, spans[name]).uri)
    except (InputError, RunError, MemoryError):
        raise
    except Exception as error:  # tarfile fails on damaged headers with every kind of exception.
        if isinstance(error, OSError) and error.errno not in (None, errno.EIO, errno.EINVAL):
            raise
        if not spans:
            other = "" if scheme == "tar" else ", or other compressed data"
            raise UnreadableContainer(f"damaged tar archive{other}: no member can be read") from None
        yield Found("", problem=f"damaged tar archive: it breaks off after {len(spans):,} files")


def _whole_entries(window: Window, packed_size: int | None) -> Iterator[tarfile.TarInfo]:
    """Each entry whose data is all there. tarfile itself takes a broken header for the end of the archive."""
    while True:
        with tarfile.TarFile(fileobj=window, encoding="utf-8") as tar:
            while entry := tar.next():
                tar.members.clear()  # type: ignore[attr-defined]
                if packed_size is not None:
                    check_unpacked(tar.offset, packed_size)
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
