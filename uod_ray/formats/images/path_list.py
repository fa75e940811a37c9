"""Read a text file of image paths, as people and spreadsheets write them."""

import os
import re
from itertools import dropwhile
from pathlib import Path

from uod_ray.formats.images.folders import file_type
from uod_ray.formats.images.kinds import IMAGE, kind_of_name
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import read_text
from uod_ray.store.location import S3, Location


def read_paths(listing: Path) -> list[str]:
    def paths(text: str) -> list[str]:
        entries = (line.strip() for line in text.split("\n"))
        return [path for entry in entries if (path := _entry_path(entry, listing.parent))]

    def existing(text: str) -> int:
        return sum(file_type(Path(path)) == "file" for path in paths(text))

    def is_title(path: str) -> bool:
        return not (_has_image_suffix(path) or path.startswith(S3) or file_type(Path(path)) != "missing")

    return list(dropwhile(is_title, paths(read_text(listing, MAX_FILE_BYTES, existing))))


def _entry_path(entry: str, folder: Path) -> str | None:
    """The path on one line of a list, or None for an empty line or a comment."""
    # Spreadsheets pad a line with delimiters, and Windows copies a path in quotes.
    bare = entry.strip(",;\t ")
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        bare = bare[1:-1]
    if not bare:
        return None
    if not entry.startswith(S3) and file_type(folder / entry) == "file":
        return absolute(entry, folder)
    if entry.startswith("#") and (entry.startswith("# ") or not _has_image_suffix(entry)):
        return None
    path = absolute(bare if bare.startswith(S3) else bare.replace("\\", "/"), folder)
    # Putting the `#` before a path is the usual way to take an image out of a list.
    return None if entry.startswith("#") and file_type(Path(path)) == "missing" else path


def absolute(path: str, folder: Path) -> str:
    if re.match(r"\w{2,}://", path):
        return Location.of(path, exact_key=True).uri
    # Links are not resolved: an image keeps the name that the user gave it.
    joined = folder / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises on `~draft.jpg`)
    if ".." in joined.parts and file_type(joined.parent) == "folder":
        joined = joined.parent.resolve() / joined.name
    return os.path.normpath(joined)


def _has_image_suffix(name: str) -> bool:
    return kind_of_name(name) == IMAGE
