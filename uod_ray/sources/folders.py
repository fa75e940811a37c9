"""A folder, or a prefix in a store, as a source."""

import os
import stat
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from uod_ray.errors import InputError
from uod_ray.formats.images.kinds import IMAGE, OTHER, SIGNATURE_BYTES
from uod_ray.progress import warn
from uod_ray.sources.passed_over import EXPORT_MARKER, RUN_MARKER, Exported, is_system_name, visibility
from uod_ray.sources.registry import kind_of_file, kind_of_name
from uod_ray.sources.source import Found, ListingOptions, Origin
from uod_ray.store.location import Location, local_stamp, uri_of

__all__ = ["EXPORT_MARKER", "FolderSource", "PrefixSource", "file_type", "local_file", "visibility", "walk"]


@dataclass(frozen=True)
class FolderSource:
    """A local folder. The folder `exclude`, and any run, is passed over."""

    exclude: Location | None = None

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        root, exported = Path(place.path or ""), Exported()
        exported.add_enclosing(root)
        for name, path, problem in _walk(root, self.exclude.path if self.exclude else None, exported):
            if problem:
                yield Found(name, problem=f"a folder that cannot be read: {problem}")
            elif found := local_file(name, path):
                origin = exported.origin(name)
                yield found._replace(origin=origin) if origin else found


@dataclass(frozen=True)
class PrefixSource:
    """The objects below a prefix, from one listing. The prefix `exclude`, and any run, is passed over."""

    exclude: Location | None = None

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        stamps = dict(place.stamped_objects())
        excluded = self.exclude.uri.removeprefix(f"{place.uri}/") if self.exclude else None
        is_visible = visibility(stamps, excluded, closed_by=(RUN_MARKER,))
        exported = Exported.among(stamps, lambda name: place / name)
        while stamps:
            name, stamp = stamps.popitem()
            if is_visible(name):
                uri = f"{place.uri}/{name}"
                yield Found(name, uri, kind_of_name(name), stamp, origin=exported.origin(name))


def local_file(name: str, path: str, *, listed: bool = False) -> Found | None:
    """None for what is surely no picture. A path that a user has `listed` is judged whatever its suffix."""
    kind, uri = kind_of_name(name), uri_of(path)
    if kind == OTHER and not listed:
        return None
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path for each of millions of files is slow)
    except (OSError, ValueError):
        return Found(name, uri, IMAGE if listed else kind or OTHER)
    if not stat.S_ISREG(status.st_mode):
        return None
    return Found(name, uri, looked_at(name, uri, kind), local_stamp(path, status))


def looked_at(name: str, uri: str, named: str | None) -> str:
    """The kind of a local file. Its first bytes are read unless its suffix is an image's."""
    if named == IMAGE:
        return IMAGE
    try:
        return kind_of_file(name, Location(uri).read_range(0, SIGNATURE_BYTES)) or OTHER
    except OSError:
        return named or OTHER


def walk(root: Path, exclude: Path | None = None) -> Iterator[Path]:
    """Every file and dangling link below `root`, but for runs and the exports in its subfolders."""
    exported = Exported()
    for name, path, problem in _walk(root, exclude, exported):
        if problem:
            warn(f"{path} is passed over: {problem}")
        elif exported.origin(name) != Origin.INNER_EXPORT:
            yield Path(path)


def _walk(root: Path, exclude: Path | None, exported: Exported) -> Iterator[tuple[str, str, str | None]]:
    """Each file's relative name and path, or a folder's and why it cannot be read. A folder is entered once.

    The markers that are met are added to `exported`.
    """
    real_root = root.resolve()
    # A link to a folder above the root is a loop too.
    seen = {*real_root.parents, exclude} - {real_root}
    pending = deque([(root, "")])
    while pending:
        folder, prefix = pending.popleft()
        real = Path(os.path.realpath(folder))
        if real in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as scan:
                entries = {entry.name: entry for entry in scan}
        except OSError as error:
            if folder == root:
                raise InputError(f"{root}: cannot be read: {error.strerror}") from None
            yield prefix.removesuffix("/"), str(folder), error.strerror
            continue
        if folder != root and RUN_MARKER in entries:
            continue
        if EXPORT_MARKER in entries:
            exported.add(prefix, Location(entries[EXPORT_MARKER].path))
        for name, entry in sorted(entries.items()):
            if is_system_name(name):
                continue
            kind = _entry_type(entry)
            if kind == "folder":
                # Links wait until last, so that a folder with two names is listed under its own.
                add: Callable[..., None] = pending.append if entry.is_symlink() else pending.appendleft
                add((folder / name, f"{prefix}{name}/"))
            elif kind != "device":
                yield prefix + name, entry.path, None


def _entry_type(entry: os.DirEntry[str]) -> str:
    """From the folder's own record, since `stat` is slow, and refused in a folder that is only readable."""
    if entry.is_file(follow_symlinks=False):
        return "file"
    return "folder" if entry.is_dir(follow_symlinks=False) else file_type(entry)


def file_type(entry: Path | os.DirEntry[str]) -> str:
    """`file`, `folder`, `device` or `missing`, at the end of any links."""
    try:
        entry.stat()
    except (OSError, ValueError):
        return "missing"
    return "folder" if entry.is_dir() else "file" if entry.is_file() else "device"
