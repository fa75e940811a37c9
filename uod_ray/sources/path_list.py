"""Listed paths as a source: a Python list, or a text file as people and spreadsheets write it."""

# ruff: noqa: PTH100, PTH111, PTH112, PTH113, PTH118 (a Path for each of millions of lines is slow)

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from pathlib import Path

from uod_ray.formats.images.kinds import IMAGE, OTHER
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import decode, read_bytes
from uod_ray.sources.folders import file_type, local_file, looked_at
from uod_ray.sources.registry import container_of_file, kind_of_name
from uod_ray.sources.source import Found, ListingOptions
from uod_ray.store.clouds import REMOTE_SCHEMES
from uod_ray.store.location import Location, valid_text


class PathListSource:
    """A text file with a path or an address on each line."""

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        return listed_files(read_paths(Path(place.path or "")), options)


def listed_files(paths: Iterable[str], options: ListingOptions) -> Iterator[Found]:
    """Absolute paths and addresses. Their names start at the deepest folder that the images share."""
    paths = sorted({path for path in paths if not posixpath.basename(path).startswith("._")})
    shared = _shared_folder(paths, options)
    for path in paths:
        name = _rooted(path).removeprefix(shared).lstrip("/")
        if path.startswith(REMOTE_SCHEMES):
            yield Found(name, path, kind_of_name(name))
        elif found := local_file(name, path, listed=True):
            yield found


def _shared_folder(paths: list[str], options: ListingOptions) -> str:
    """Labels, and containers that will not be entered, do not count."""
    folders: dict[str | None, set[str]] = {None: set(), "archives": set(), "videos": set()}
    for path in paths:
        kind = _kind_of_listed(path)
        container = container_of_file(path, kind)
        if container or kind in (IMAGE, None):
            folders[container.SWITCH if container else None].add(posixpath.dirname(_rooted(path)))
    pictures = folders.pop(None)
    entered = [some for switch, some in folders.items() if options.enters(switch, bool(pictures))]
    counted = pictures.union(*entered)
    return posixpath.commonpath(counted).rstrip("/") + "/" if counted else "/"


def _kind_of_listed(path: str) -> str | None:
    kind = kind_of_name(path)
    if kind == IMAGE or path.startswith(REMOTE_SCHEMES):
        return kind
    found = file_type(Path(path))
    return looked_at(path, path, kind) if found == "file" else IMAGE if found == "missing" else OTHER


def _rooted(path: str) -> str:
    bare = path.partition("://")[2] if path.startswith(REMOTE_SCHEMES) else path
    return "/" + bare.replace(os.sep, "/").lstrip("/")


def read_paths(listing: Path) -> list[str]:
    """The absolute paths and addresses in a list. Relative ones start at the list's folder."""
    folder = str(listing.parent)

    def paths(text: str) -> list[str]:
        entries = (line.strip() for line in text.split("\n"))
        return [path for entry in entries if (path := _entry_path(entry, folder))]

    def is_title(path: str) -> bool:
        return not (
            kind_of_name(path) == IMAGE
            or path.startswith(REMOTE_SCHEMES)
            or file_type(Path(path)) != "missing"
        )

    data = read_bytes(listing, MAX_FILE_BYTES)
    # `find` writes the bytes of the file names, which need not be text in any encoding.
    text = data.decode(errors="surrogateescape")
    raw_lines = "\n".join(line for line in text.split("\n") if valid_text(line) != line)
    if "\0" in text or not any(map(os.path.isfile, paths(raw_lines))):
        text = decode(data, str(listing))
    return list(dropwhile(is_title, paths(text)))


def absolute(path: str, folder: str) -> str:
    """An address as it is, or a path from `folder`. Links are not resolved, so an image keeps its name."""
    if "://" in path and re.match(r"\w{2,}://", path):
        place = Location.of(path, exact_key=True)
        return str(place.path or place.uri)
    joined = os.path.join(folder, os.path.expanduser(path))
    parent, name = os.path.split(joined)
    if ".." in joined and ".." in Path(joined).parts and os.path.isdir(parent):
        joined = os.path.join(os.path.realpath(parent), name)
    return os.path.abspath(joined)


def _entry_path(entry: str, folder: str) -> str | None:
    """The path on one line of a list, or None for an empty line or a comment."""
    # Spreadsheets pad a line with delimiters, and Windows copies a path in quotes.
    bare = entry.strip(",;\t ")
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        bare = bare[1:-1]
    if not bare:
        return None
    if bare.startswith(REMOTE_SCHEMES):
        return absolute(bare, folder)
    bare, is_comment = bare.replace("\\", "/"), entry.startswith("#")
    # What looks like decoration may be part of a file's name.
    if (bare != entry or is_comment or entry.startswith("~")) and os.path.isfile(os.path.join(folder, entry)):
        return absolute(os.path.join(folder, entry), folder)
    if is_comment and (entry.startswith("# ") or kind_of_name(entry) != IMAGE):
        return None
    path = absolute(bare, folder)
    # Putting the `#` before a path is the usual way to take an image out of a list.
    return None if is_comment and file_type(Path(path)) == "missing" else path
