"""Keep `thumbnails/` complete, and free of pictures that are not the run's.

Reads the files of images whose thumbnail is missing though they need no other look, and writes their JPEGs.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.formats.images.decode import thumbnail
from uod_ray.store.columns import Row
from uod_ray.store.location import Location
from uod_ray.store.scratch import DiskSet

_FOLDER, _SUFFIX = "thumbnails", ".jpg"
_PREFIX_DIGITS = 2
_REMOVERS = 16


@dataclass(frozen=True)
class Thumbnails:
    """Those of the run `out`. Of a large collection they are spread over 256 folders."""

    out: Location
    are_spread: bool

    def path_of(self, picture: str) -> str:
        """Within the run."""
        folder = f"{_FOLDER}/{picture[:_PREFIX_DIGITS]}" if self.are_spread else _FOLDER
        return f"{folder}/{picture}{_SUFFIX}"


@dataclass(frozen=True)
class DrawThumbnails(RowStep[Image]):
    NAME, VERSION = "collection/thumbnails", 1

    thumbnails: Thumbnails

    def depends_on(self) -> object:
        return None

    def compute(self, image: Image) -> Row:
        place = self.thumbnails.out / self.thumbnails.path_of(image.picture)
        image.outputs.append((place, thumbnail(image.pixels())))
        return {}


def present_in(out: Location) -> DiskSet:
    """Their paths within the run."""
    present = DiskSet()
    for paths in _listed(out):
        present.add(paths)
    return present


def restore(context: Context, images: Images, thumbnails: Thumbnails, present: DiskSet) -> None:
    """Give the report its pictures, so that it needs nothing outside the run."""
    paths = list(map(thumbnails.path_of, images.keys("picture").to_pylist()))
    if len(missing := np.flatnonzero(~present.has(paths))):
        context.runner.visit(images.take(missing), DrawThumbnails(thumbnails))
        present.add(paths[at] for at in missing)


def remove_others(out: Location, kept: DiskSet) -> int:
    """Delete every thumbnail of the run `out` whose path is not in `kept`. Returns their number.

    Call it only once the new result has replaced the old one, which needs its own thumbnails until then.
    """
    count = 0
    with ThreadPoolExecutor(_REMOVERS) as removers:
        for paths in _listed(out):
            others = [out / paths[at] for at in np.flatnonzero(~kept.has(paths))]
            count += len(list(removers.map(Location.remove, others)))
    return count


def _listed(out: Location) -> Iterator[list[str]]:
    """The paths of the files, a folder at a time."""
    names = (out / _FOLDER).children()
    yield [f"{_FOLDER}/{name}" for name in names if len(name) != _PREFIX_DIGITS]
    for folder in (f"{_FOLDER}/{name}" for name in names if len(name) == _PREFIX_DIGITS):
        yield [f"{folder}/{name}" for name in (out / folder).children()]
