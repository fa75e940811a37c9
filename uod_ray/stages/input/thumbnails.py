"""Keep `thumbnails/` complete, and free of pictures that are not the run's.

Reads the files of images whose thumbnail is missing though they need no other look, and writes their JPEGs.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.formats.images.decode import thumbnail
from uod_ray.store.columns import Row
from uod_ray.store.location import Location

_FOLDER, _SUFFIX = "thumbnails", ".jpg"
_REMOVERS = 16


@dataclass(frozen=True)
class DrawThumbnails(RowStep[Image]):
    NAME, VERSION = "collection/thumbnails", 1

    out: Location

    def depends_on(self) -> object:
        return None

    def compute(self, image: Image) -> Row:
        image.outputs.append((self.out / path_of(image.picture), thumbnail(image.pixels())))
        return {}


def path_of(picture: str) -> str:
    """Within the run."""
    return f"{_FOLDER}/{picture}{_SUFFIX}"


def paths_of(pictures: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.binary_join_element_wise(f"{_FOLDER}/", pictures, _SUFFIX, "")


def restore(context: Context, images: Images, out: Location) -> None:
    """Give the report its pictures, so that it needs nothing outside the run."""
    present = pa.array((out / _FOLDER).children(), pa.string())
    wanted = pc.binary_join_element_wise(images.table["picture"], _SUFFIX, "")
    if len(missing := np.flatnonzero(pc.invert(pc.is_in(wanted, present)))):
        context.runner.visit(images.take(missing), DrawThumbnails(out))


def remove_others(out: Location, kept: pa.Array | pa.ChunkedArray) -> int:
    """Delete every thumbnail of the run `out` whose path is not in `kept`, the `thumbnail` of its images.

    Returns their number.
    Call it only once the new result has replaced the old one, which needs its own thumbnails until then.
    """
    present = pa.array([f"{_FOLDER}/{name}" for name in (out / _FOLDER).children()], pa.string())
    others = present.filter(pc.invert(pc.is_in(present, kept.cast(pa.string())))).to_pylist()
    with ThreadPoolExecutor(_REMOVERS) as removers:
        list(removers.map(Location.remove, (out / path for path in others)))
    return len(others)
