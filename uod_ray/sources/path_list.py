"""Read a text file of image paths, as people and spreadsheets write them."""

# ruff: noqa: PTH100, PTH111, PTH112, PTH113, PTH118 (a Path for each of millions of lines is slow)

import os
import re
from itertools import dropwhile
from pathlib import Path

from uod_ray.formats.images.kinds import IMAGE, kind_of_name
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import decode, read_bytes
from uod_ray.sources.folders import file_type
from uod_ray.store.location import S3, Location, valid_text


def read_paths(listing: Path) -> list[str]:
    """The absolute paths and s3:// addresses in a list. Relative ones start at the list's folder."""
    folder = str(listing.parent)

    def paths(text: str) -> list[str]:
        entries = (line.strip() for line in text.split("\n"))
        return [path for entry in entries if (path := _entry_path(entry, folder))]

    def is_title(path: str) -> bool:
        return not (kind_of_name(path) == IMAGE or path.startswith(S3) or file_type(Path(path)) != "missing")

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
    if bare.startswith(S3):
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
