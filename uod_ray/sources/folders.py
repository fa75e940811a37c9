"""Walk a folder, a prefix or an archive, past what tools and our own runs and exports leave there."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from uod_ray.errors import InputError

RUN_MARKER = ".uod-ray"
EXPORT_MARKER = ".uod-ray-export"
"""Lists the files that an export wrote into its folder."""

# Operating systems and tools keep previews and copies in these.
_SYSTEM_FOLDERS = {"__MACOSX", ".AppleDouble", "@eaDir", ".thumbnails", ".git", ".ipynb_checkpoints"}

log = logging.getLogger(__name__)


def walk(root: Path, exclude: Path | None = None) -> Iterator[Path]:
    """Every file and dangling link below `root`, outside runs and exports. A folder is entered once."""
    return map(Path, walk_paths(root, exclude))


def walk_paths(root: Path, exclude: Path | None = None) -> Iterator[str]:
    """`walk`, as plain strings, which are several times quicker."""
    real_root = root.resolve()
    # A link to a folder above the root is a loop too.
    seen = {*real_root.parents, exclude} - {real_root}
    pending = deque([root])
    while pending:
        folder = pending.popleft()
        real = folder.resolve()
        if real in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as scan:
                entries = sorted(scan, key=lambda entry: entry.name)
        except OSError as error:
            if folder == root:
                raise InputError(f"{root}: cannot be read: {error.strerror}") from None
            log.warning("%s is passed over: %s", folder, error.strerror)
            continue
        if folder != root and any(entry.name in (RUN_MARKER, EXPORT_MARKER) for entry in entries):
            continue
        for entry in entries:
            if entry.name in _SYSTEM_FOLDERS or entry.name.startswith("._"):
                continue
            kind = "file" if entry.is_file(follow_symlinks=False) else file_type(entry)
            if kind == "folder":
                # Links wait until last, so that a folder with two names is listed under its own.
                (pending.append if entry.is_symlink() else pending.appendleft)(folder / entry.name)
            elif kind != "device":
                yield entry.path


def file_type(entry: Path | os.DirEntry[str]) -> str:
    """`file`, `folder`, `device` or `missing`, at the end of any links."""
    try:
        entry.stat()
    except (OSError, ValueError):
        return "missing"
    return "folder" if entry.is_dir() else "file" if entry.is_file() else "device"


def visibility(names: Iterable[str], exclude: str | None = None) -> Callable[[str], bool]:
    """For the relative names in a prefix or an archive: a test of whether `walk` would give a name.

    `exclude` is the relative name of a further folder to pass over.
    """
    markers = (f"/{RUN_MARKER}", f"/{EXPORT_MARKER}")
    closed = {name.rpartition("/")[0] for name in names if name.endswith(markers)} | {exclude}
    visible_folders = {"": True}

    def is_open(folder: str) -> bool:
        if folder not in visible_folders:
            parts = folder.split("/")
            visible_folders[folder] = not any(
                part in _SYSTEM_FOLDERS or part.startswith("._") or "/".join(parts[:depth]) in closed
                for depth, part in enumerate(parts, 1)
            )
        return visible_folders[folder]

    def is_visible(name: str) -> bool:
        folder, _, base = name.rpartition("/")
        return not base.startswith("._") and base not in (RUN_MARKER, EXPORT_MARKER) and is_open(folder)

    return is_visible
