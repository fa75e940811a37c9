"""Find the images of a folder, a list of paths or an s3:// prefix, and give each a name."""

import logging
import os
import posixpath
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, dropwhile
from pathlib import Path

from uod_ray.errors import InputError
from uod_ray.formats.images.decode import SIGNATURE_BYTES, SUFFIXES, image_format
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import read_text
from uod_ray.store.location import S3, Location

RUN_MARKER = ".uod-ray"
EXPORT_MARKER = ".uod-ray-export"
"""Lists the files that an export wrote into its folder."""

# Operating systems and tools keep previews and copies in these.
_SYSTEM_FOLDERS = {"__MACOSX", ".AppleDouble", "@eaDir", ".thumbnails", ".git", ".ipynb_checkpoints"}
_NEVER_IMAGES = (".txt", ".xml", ".json", ".csv", ".yaml", ".parquet", ".db", ".ds_store", ".mp4", ".mov")

log = logging.getLogger(__name__)

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def list_images(source: Source, exclude: Location | None = None) -> list[tuple[str, Location]]:
    """The name and place of each image, sorted by name.

    `exclude`, and any other run directory inside a folder or prefix, is passed over. A file with an image's
    suffix is listed even if it is missing or holds something else, so that the run can report it.
    """
    if not isinstance(source, str | os.PathLike):
        found, title = _from_paths(_absolute(os.fspath(path), Path.cwd()) for path in source), "the list"
    else:
        place, title = Location.of(source), os.fspath(source)
        if not title:
            raise InputError("the path of the images is empty")
        if place.path is None:
            found = _from_prefix(place, exclude)
        elif _kind(place.path) == "folder":
            found = _from_folder(place.path, exclude)
        elif _kind(place.path) == "missing":
            raise InputError(f"{title}: no such folder or file")
        elif _is_image(place.path):
            raise InputError(f"{title}: is a single image; give a folder of images or a text file of paths")
        else:
            found = _from_paths(_read_paths(Path(title).expanduser().absolute()))
    if not found:
        raise InputError(f"{title}: no images found")
    return _with_valid_names(found)


def walk(root: Path, exclude: Path | None = None) -> Iterator[Path]:
    """Every file and dangling link below `root`, outside runs and exports. A folder is entered once."""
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
            kind = _kind(entry)
            if kind == "folder":
                # Links wait until last, so that a folder with two names is listed under its own.
                (pending.append if entry.is_symlink() else pending.appendleft)(folder / entry.name)
            elif kind != "device":
                yield folder / entry.name


def _kind(entry: Path | os.DirEntry[str]) -> str:
    try:
        entry.stat()
    except (OSError, ValueError):
        return "missing"
    return "folder" if entry.is_dir() else "file" if entry.is_file() else "device"


def _has_image_suffix(name: str) -> bool:
    return name.lower().endswith(SUFFIXES)


def _is_image(path: Path) -> bool:
    if _has_image_suffix(path.name):
        return True
    if _kind(path) != "file":
        return False
    try:
        with path.open("rb") as file:
            return image_format(file.read(SIGNATURE_BYTES)) is not None
    except OSError:
        return False


def _from_folder(root: Path, exclude: Location | None) -> dict[str, Location]:
    files = walk(root, exclude.path if exclude else None)
    return {path.relative_to(root).as_posix(): Location(str(path)) for path in files if _is_image(path)}


def _from_prefix(prefix: Location, exclude: Location | None) -> dict[str, Location]:
    names = prefix.objects()
    runs = [f"{prefix}/{name.removesuffix(RUN_MARKER)}" for name in names if name.endswith(f"/{RUN_MARKER}")]
    if exclude and exclude.uri.startswith(f"{prefix}/"):
        runs.append(f"{exclude}/")

    def is_image(name: str, place: Location) -> bool:
        if place.uri.startswith(tuple(runs)) or place.name.startswith("._"):
            return False
        if _SYSTEM_FOLDERS.intersection(name.split("/")) or name.lower().endswith(_NEVER_IMAGES):
            return False
        return _has_image_suffix(name) or image_format(place.read()[:SIGNATURE_BYTES]) is not None

    return {name: prefix / name for name in names if is_image(name, prefix / name)}


def _from_paths(paths: Iterable[str]) -> dict[str, Location]:
    def is_wanted(uri: str) -> bool:
        if uri.startswith(S3):
            return not uri.lower().endswith(_NEVER_IMAGES)
        kind = _kind(Path(uri))
        return kind == "missing" or (kind == "file" and _is_image(Path(uri)))

    uris = [uri for uri in set(paths) if not posixpath.basename(uri).startswith("._") and is_wanted(uri)]
    if not uris:
        return {}
    rooted = {uri: "/" + uri.removeprefix(S3).lstrip("/") for uri in uris}
    shared = posixpath.commonpath([posixpath.dirname(path) for path in rooted.values()])
    found: dict[str, Location] = {}
    for uri in sorted(uris):
        found[_unused(posixpath.relpath(rooted[uri], shared), found)] = Location(uri)
    return found


def _read_paths(listing: Path) -> list[str]:
    def paths(text: str) -> list[str]:
        entries = (line.strip() for line in text.split("\n"))
        return [path for entry in entries if (path := _entry_path(entry, listing.parent))]

    def existing(text: str) -> int:
        return sum(_kind(Path(path)) == "file" for path in paths(text))

    def is_title(path: str) -> bool:
        return not (_has_image_suffix(path) or path.startswith(S3) or _kind(Path(path)) != "missing")

    return list(dropwhile(is_title, paths(read_text(listing, MAX_FILE_BYTES, existing))))


def _entry_path(entry: str, folder: Path) -> str | None:
    """The path on one line of a list, or None for an empty line or a comment."""
    # Spreadsheets pad a line with delimiters, and Windows copies a path in quotes.
    bare = entry.strip(",;\t ")
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        bare = bare[1:-1]
    if not bare:
        return None
    if not entry.startswith(S3) and _kind(folder / entry) == "file":
        return _absolute(entry, folder)
    if entry.startswith("#") and (entry.startswith("# ") or not _has_image_suffix(entry)):
        return None
    path = _absolute(bare if bare.startswith(S3) else bare.replace("\\", "/"), folder)
    # Putting the `#` before a path is the usual way to take an image out of a list.
    return None if entry.startswith("#") and _kind(Path(path)) == "missing" else path


def _absolute(path: str, folder: Path) -> str:
    if re.match(r"\w{2,}://", path):
        return Location.of(path).uri
    # Links are not resolved: an image keeps the name that the user gave it.
    joined = folder / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises on `~draft.jpg`)
    if ".." in joined.parts and _kind(joined.parent) == "folder":
        joined = joined.parent.resolve() / joined.name
    return os.path.normpath(joined)


def _with_valid_names(found: dict[str, Location]) -> list[tuple[str, Location]]:
    """Spell the bytes of a file name that are not UTF-8 as %XX, since tables and pages cannot hold them."""
    for name in sorted(found):
        valid = re.sub("[\udc80-\udcff]", lambda byte: f"%{ord(byte[0]) - 0xDC00:X}", name)
        if valid != name:
            found[_unused(valid, found)] = found.pop(name)
    return sorted(found.items(), key=lambda item: item[0])


def _unused(name: str, taken: dict[str, Location]) -> str:
    stem, suffix = posixpath.splitext(name)
    numbered = (f"{stem}~{number}{suffix}" for number in count(2))
    return name if name not in taken else next(other for other in numbered if other not in taken)
