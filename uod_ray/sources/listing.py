"""Find the images of a folder, an archive, a list of paths or an s3:// prefix, and give each a name."""

import os
import posixpath
import stat
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.errors import InputError
from uod_ray.formats.images import kinds
from uod_ray.formats.images.kinds import IMAGE, OTHER, TAR, ZIP, kind_of_content, kind_of_name, why_not_read
from uod_ray.sources.archives import Contents, Indexes, UnreadableArchive, unused
from uod_ray.sources.folders import EXPORT_MARKER, file_type, visibility, walk, walk_paths
from uod_ray.sources.path_list import absolute, read_paths
from uod_ray.store.location import S3, Location, local_stamp, member_stamp, uri_of, valid_text
from uod_ray.store.members import Member

__all__ = ["EXPORT_MARKER", "Entry", "Listing", "Source", "list_images", "walk"]

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_COLUMNS = pa.schema([(name, pa.large_string()) for name in ("name", "uri", "stamp")])
_BATCH_ROWS = 2**14
_ARCHIVE_READERS = 8


class Entry(NamedTuple):
    """A file to be read as an image. Pass its location to `decode.read_image_file`."""

    name: str
    location: Location
    stamp: str | None
    """Changes when the file does. None if it is missing, or an address in a list: see `Location.stamp`."""


@dataclass(frozen=True)
class Listing:
    """The files of a collection. Iterating gives an `Entry` for each, in the order of their names."""

    title: str
    """The source, for messages and for run.json."""
    files: pa.Table
    """The columns `name`, `uri` and `stamp`, sorted by name. Names are unique."""
    skipped: dict[str, str]
    """By name, why a video, a RAW file, an archive or the like is not among the files."""
    indexes: Indexes = field(default_factory=Indexes, compare=False, repr=False)
    """Saved in the run directory, they spare the next listing from reading its tar files again."""

    def __len__(self) -> int:
        return len(self.files)

    def __iter__(self) -> Iterator[Entry]:
        for batch in self.files.to_batches(_BATCH_ROWS):
            for name, uri, stamp in zip(*batch.to_pydict().values(), strict=True):
                yield Entry(name, Location(uri), stamp)

    @property
    def names(self) -> list[str]:
        return list(self.files["name"].to_pylist())


def list_images(
    source: Source, exclude: Location | None = None, *, archives: bool = False, single: bool = False
) -> Listing:
    """List a folder, a tar or zip file, a text file of paths, an s3:// prefix or a sequence of paths.

    The run `exclude`, and any other run or export inside, is passed over. `archives` enters the tar and zip
    files that are met, and `single` accepts one image as `source`. A file with an image's suffix is listed
    even if it is missing or holds something else, so that the run can report it. So is an object with an
    unknown suffix, since a look at it would cost a request. Raises InputError if there is no image.

        for name, location, stamp in list_images("photos", archives=True):
            picture = read_image(read_image_file(location), 500)
    """
    found = _Collector(archives, Indexes(exclude))
    if not isinstance(source, str | os.PathLike):
        found.add_paths(absolute(os.fspath(path), os.curdir) for path in source)
        return found.listing(None)
    title = valid_text(os.fspath(source))
    if not title:
        raise InputError("the path of the images is empty")
    place = Location.of(source, exact_key=single)
    if place.path is None:
        if not found.add_prefix(place, exclude) and place.uri.count("/") > 2:
            _add_source_file(found, place, place.name, title, single)
    elif file_type(place.path) == "folder":
        root = len(str(place.path).rstrip(os.sep)) + 1
        for path in walk_paths(place.path, exclude.path if exclude else None):
            found.add_local(path[root:].replace(os.sep, "/"), path)
    elif file_type(place.path) != "file":
        problem = "no such folder or file" if file_type(place.path) == "missing" else "is not a file"
        raise InputError(f"{title}: {problem}")
    elif not _add_source_file(found, place, Path(source).name, title, single):
        found.add_paths(read_paths(Path(source).expanduser().absolute()))
    return found.listing(title)


def _add_source_file(found: "_Collector", place: Location, name: str, title: str, single: bool) -> bool:
    """Take an archive or an image that is the whole source. False if `place` is something else."""
    try:
        kind, stamp = _kind(name, place.read_range(0, kinds.SIGNATURE_BYTES)), place.stamp()
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(f"{title}: cannot be read: {error.strerror}") from None
    if kind in (TAR, ZIP, kinds.COMPRESSED):
        try:
            found.add_members("", stamp, found.indexes.list_archive(place, stamp), name)
        except UnreadableArchive as error:
            raise InputError(f"{title}: {error}") from None
    elif kind == IMAGE and single:
        found.add(name, place.uri, stamp, kind)
    elif kind == IMAGE:
        raise InputError(f"{title}: is a single image; give a folder of images or a text file of paths")
    elif kind and kind != OTHER:
        raise InputError(f"{title}: is {why_not_read(kind)}")
    return kind not in (None, OTHER)


def _kind(name: str, head: bytes) -> str | None:
    """The content decides, but most RAW files are TIFFs and many documents are zips."""
    named, seen = kind_of_name(name), kind_of_content(head)
    if named not in (None, IMAGE) and (seen in (ZIP, kinds.COMPRESSED) or kinds.image_format(head) == "TIFF"):
        return named
    return seen or named


class _Collector:
    """Sorts the files that are met into images, archives to enter, and those to name as skipped."""

    def __init__(self, enters_archives: bool, indexes: Indexes) -> None:
        self.indexes = indexes
        self._enters_archives = enters_archives
        self._batches: list[pa.RecordBatch] = []
        self._rows: list[tuple[str, str, str | None]] = []
        self._archives: list[tuple[str, Location, str | None]] = []
        self._skipped: dict[str, str] = {}

    def add(self, name: str, uri: str, stamp: str | None, kind: str | None) -> None:
        """A file whose `kind` is None is left for a worker to look at."""
        name = valid_text(name)
        if kind in (IMAGE, None):
            self._rows.append((name, uri, stamp))
            if len(self._rows) == _BATCH_ROWS:
                self._flush()
        elif kind in (TAR, ZIP) and Location(uri).member:
            self._skipped[name] = f"{kind} inside an archive, which is not read: unpack the outer one"
        elif kind in (TAR, ZIP) and self._enters_archives:
            self._archives.append((name, Location(uri), stamp))
        elif kind in (TAR, ZIP):
            self._skipped[name] = f"{kind}: set images.archives=true to read the images in it"
        elif kind != OTHER:
            self._skipped[name] = why_not_read(kind)

    def add_local(self, name: str, path: str, *, listed: bool = False) -> None:
        kind, uri = kind_of_name(name), uri_of(path)
        if kind == OTHER and not listed:
            return
        try:
            status = os.stat(path)  # noqa: PTH116 (a Path for each of millions of files is slow)
        except (OSError, ValueError):
            self.add(name, uri, None, IMAGE if listed else kind or OTHER)
            return
        if stat.S_ISREG(status.st_mode):
            self.add(name, uri, local_stamp(path, status), _looked_at(name, uri, kind))

    def add_prefix(self, prefix: Location, exclude: Location | None) -> bool:
        stamps = dict(prefix.stamped_objects())
        is_visible = visibility(stamps, exclude.uri.removeprefix(f"{prefix.uri}/") if exclude else None)
        any_object = bool(stamps)
        while stamps:
            name, stamp = stamps.popitem()
            if is_visible(name):
                self.add(name, f"{prefix.uri}/{name}", stamp, kind_of_name(name))
        return any_object

    def add_paths(self, paths: Iterable[str]) -> None:
        """Names start at the deepest folder that the images share."""
        paths = sorted({path for path in paths if not posixpath.basename(path).startswith("._")})
        rooted = ["/" + path.removeprefix(S3).replace(os.sep, "/").lstrip("/") for path in paths]
        folders = {
            posixpath.dirname(whole)
            for path, whole in zip(paths, rooted, strict=True)
            if _places_the_root(path, self._enters_archives)
        }
        shared = posixpath.commonpath(folders).rstrip("/") + "/" if folders else "/"
        for path, whole in zip(paths, rooted, strict=True):
            name = whole.removeprefix(shared).lstrip("/")
            if path.startswith(S3):
                self.add(name, path, None, kind_of_name(name))
            else:
                self.add_local(name, path, listed=True)

    def add_members(self, prefix: str, stamp: str, contents: Contents, archive_name: str) -> None:
        is_visible = visibility(contents.files)
        for name, location in contents.files.items():
            if (kind := kind_of_name(name)) != OTHER and is_visible(name):
                member = Member.of(location.uri)
                if kind is None and not member.archive.startswith(S3):
                    kind = _looked_at(name, location.uri, kind)
                self.add(prefix + name, location.uri, member_stamp(member, stamp), kind)
        for name, reason in contents.unreadable.items():
            if kind_of_name(name) not in (None, OTHER) and is_visible(name):
                self._skipped[valid_text(prefix + name)] = reason
        if contents.damage:
            self._skipped[valid_text(archive_name)] = contents.damage

    def listing(self, title: str | None) -> Listing:
        self._enter_archives()
        self._flush()
        files = _with_unique_names(pa.Table.from_batches(self._batches, _COLUMNS))
        skipped = dict(sorted(self._skipped.items()))
        if not files:
            first = next((f" ({name}: {reason})" for name, reason in skipped.items()), "")
            others = f", and {len(skipped) - 1:,} more files are not read" if len(skipped) > 1 else ""
            raise InputError(f"{title or 'the list'}: no images found{first}{others}")
        return Listing(title or f"{len(files)} listed files", files, skipped, self.indexes)

    def _enter_archives(self) -> None:
        def contents_of(archive: tuple[str, Location, str | None]) -> tuple[str, Contents]:
            _, location, stamp = archive
            try:
                stamp = stamp or location.stamp()
                return stamp, self.indexes.list_archive(location, stamp)
            except UnreadableArchive as error:
                return "", Contents(damage=str(error))
            except OSError as error:
                return "", Contents(damage=f"an archive that cannot be read: {error.strerror}")

        with ThreadPoolExecutor(_ARCHIVE_READERS) as readers:
            # A few at a time, so that the members of thousands of shards are never all held as objects.
            for start in range(0, len(self._archives), _ARCHIVE_READERS):
                some = self._archives[start : start + _ARCHIVE_READERS]
                for (name, _, _), (stamp, contents) in zip(some, readers.map(contents_of, some), strict=True):
                    self.add_members(f"{name}/", stamp, contents, name)

    def _flush(self) -> None:
        if self._rows:
            self._batches.append(pa.record_batch(list(zip(*self._rows, strict=True)), schema=_COLUMNS))
            self._rows.clear()


def _looked_at(name: str, uri: str, named: str | None) -> str:
    """The kind of a local file. Its first bytes are read unless its suffix is an image's."""
    if named == IMAGE:
        return IMAGE
    try:
        return _kind(name, Location(uri).read_range(0, kinds.SIGNATURE_BYTES)) or OTHER
    except OSError:
        return named or OTHER


def _places_the_root(path: str, enters_archives: bool) -> bool:
    """Whether a listed path counts towards the shared folder. Labels and videos beside the images do not."""
    kind = kind_of_name(path)
    if kind != IMAGE and not path.startswith(S3):
        found = file_type(Path(path))
        kind = _looked_at(path, path, kind) if found == "file" else IMAGE if found == "missing" else OTHER
    return kind in (IMAGE, None) or (enters_archives and kind in (TAR, ZIP))


def _with_unique_names(files: pa.Table) -> pa.Table:
    """Sort by name. Of files with one name, as `caf%E9.jpg` and its escaped twin, the later gain `~2`."""
    files = files.sort_by([("name", "ascending"), ("uri", "ascending")])
    if len(files) < 2 or not pc.any(pc.equal(files["name"][1:], files["name"][:-1])).as_py():
        return files
    names = files["name"].to_pylist()
    taken, previous = set(names), None
    for row, name in enumerate(names):
        if name == previous:
            names[row] = unused(name, taken)
            taken.add(names[row])
        previous = name
    return files.set_column(0, "name", pa.array(names, pa.large_string())).sort_by("name")
