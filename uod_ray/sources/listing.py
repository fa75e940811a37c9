"""Find the pictures of whatever a user gives as IMAGES, and give each a name."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from uod_ray.errors import InputError
from uod_ray.formats.images import kinds
from uod_ray.progress import heartbeat
from uod_ray.sources.collector import Collector
from uod_ray.sources.file_list import FileList
from uod_ray.sources.folders import FolderSource, PrefixSource, file_type
from uod_ray.sources.indexes import Indexes
from uod_ray.sources.path_list import PathListSource, absolute, listed_files
from uod_ray.sources.registry import container_of_file, kind_of_file
from uod_ray.sources.source import Found, ListingOptions, NoPictures, UnreadableContainer
from uod_ray.store.location import Location, valid_text

Place = str | os.PathLike[str]

_BATCH_ROWS = 2**14
_QUIET_SECONDS = 4.0


class Entry(NamedTuple):
    """A file, frame or row to be read as an image. Pass its location to `reading.read_image_file`."""

    name: str
    location: Location
    stamp: str | None
    """Changes when the file does. None if it is missing, or an address in a list: see `Location.stamp`."""


@dataclass(frozen=True)
class Listing:
    """The pictures of a collection. Iterating gives an `Entry` for each, in the order of their names."""

    title: str
    """The source, for messages and for run.json."""
    pictures: FileList
    skipped: dict[str, str]
    """By name, why a RAW file, a damaged video, a forbidden folder or the like is not among the files."""
    indexes: Indexes = field(default_factory=Indexes, compare=False, repr=False)
    """Saved in the run directory, they spare the next listing from reading its containers again."""

    def __len__(self) -> int:
        return len(self.pictures)

    def __iter__(self) -> Iterator[Entry]:
        return (Entry(name, Location(uri), stamp) for name, uri, stamp, _ in self.pictures)

    @property
    def files(self) -> pa.Table:
        """The columns `name`, `uri`, `stamp` and `time`."""
        return pa.concat_tables(self.pictures.tables(_BATCH_ROWS))

    @property
    def names(self) -> list[str]:
        return list(self.pictures.names())

    @property
    def uris(self) -> dict[str, str]:
        """By name."""
        return {name: uri for name, uri, _, _ in self.pictures}


def list_images(
    source: Place | Sequence[Place],
    exclude: Location | None = None,
    options: ListingOptions | None = None,
    *,
    single: bool = False,
) -> Listing:
    """List a folder, a prefix in a store, a container, a text file of paths or a sequence of paths.

    The run `exclude`, and any other run or export inside, is passed over. `single` accepts one image as
    `source`. A file with an image's suffix is listed even if it is missing or holds something else, so that
    the run can report it. So is an object with an unknown suffix, since a look at it would cost a request.
    Raises InputError if there is no image.

        for name, location, stamp in list_images("photos"):
            picture = read_image(read_image_file(location), 500)
    """
    found = Collector(options or ListingOptions(), Indexes(exclude))
    title = None
    with heartbeat(lambda: f"listing: {found.count:,} found", _QUIET_SECONDS):
        if isinstance(source, str | os.PathLike):
            title = valid_text(os.fspath(source))
            _add_place(found, source, title, exclude, single)
        else:
            found.add_all(
                listed_files((absolute(os.fspath(path), os.curdir) for path in source), found.options)
            )
        files = found.finish()
    skipped = dict(sorted(found.skipped.items()))
    if not files:
        first = next((f" ({name}: {reason})" for name, reason in (skipped or found.empty).items()), "")
        others = f", and {len(skipped) - 1:,} more files are not read" if len(skipped) > 1 else ""
        raise InputError(f"{title or 'the list'}: no images found{first}{others}")
    return Listing(title or f"{len(files)} listed files", files, skipped, found.indexes)


def _add_place(found: Collector, source: Place, title: str, exclude: Location | None, single: bool) -> None:
    if not title:
        raise InputError("the path of the images is empty")
    place = Location.of(source, exact_key=single)
    if place.path is None:
        found.add_all(PrefixSource(exclude).entries(place, found.options))
        if not found.count and place.uri.count("/") > 2:
            _add_file(found, place, place.name, title, single)
    elif file_type(place.path) == "folder":
        found.add_all(FolderSource(exclude).entries(place, found.options))
    elif file_type(place.path) != "file":
        problem = "no such folder or file" if file_type(place.path) == "missing" else "is not a file"
        raise InputError(f"{title}: {problem}")
    elif not _add_file(found, place, Path(source).name, title, single):
        # A link to a list is not resolved: its paths start where the user sees it.
        as_typed = Location(str(Path(source).expanduser().absolute()))
        found.add_all(PathListSource().entries(as_typed, found.options))


def _add_file(found: Collector, place: Location, name: str, title: str, single: bool) -> bool:
    """Take a container or an image that is the whole source. False if `place` is something else."""
    try:
        kind = kind_of_file(name, place.read_range(0, kinds.SIGNATURE_BYTES))
        file = Found(name, place.uri, kinds.TAR if kind == kinds.COMPRESSED else kind, place.stamp())
        if container := container_of_file(name, file.kind):
            found.add_members(container, file, "", found.members(container, file))
            return True
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(f"{title}: cannot be read: {error.strerror}") from None
    except (UnreadableContainer, NoPictures) as error:
        if kind != kinds.IMAGE or isinstance(error, UnreadableContainer):
            raise InputError(f"{title}: {error}") from None
    if kind == kinds.IMAGE and single:
        found.add_picture(file)
    elif kind == kinds.IMAGE:
        raise InputError(f"{title}: is a single image; give a folder of images or a text file of paths")
    elif kind and kind != kinds.OTHER:
        raise InputError(f"{title}: is {kinds.why_not_read(kind)}")
    return kind not in (None, kinds.OTHER)
