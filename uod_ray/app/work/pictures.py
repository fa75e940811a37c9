"""The pixels of the collection's images, from wherever they lie, at any zoom."""

import io
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import NamedTuple

from PIL import Image

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import ImageFile, image_row
from uod_ray.arrays import Pixels, Size
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import Picture, UnreadableImage, read_image
from uod_ray.formats.images.regions import Rectangle, Regions, whole
from uod_ray.sources.reading import open_regions, open_tiled, read_image_file
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

_OPEN_IMAGES = 8


class Unreadable(InputError):
    """The text says why, without naming the file."""

    def __init__(self, cause: str, image: int) -> None:
        super().__init__(cause)
        self.image = image


class Identity(NamedTuple):
    """As a job's first pass finds it."""

    width: int
    height: int
    digest: str
    picture: str
    turned: bool


def identify(uri: str, max_side: int) -> Identity:
    """Raises UnreadableImage or OSError."""
    try:
        data = read_image_file(Location(uri))
        digest, decoded = key_of(data), read_image(data, max_side)
    except UnreadableImage:
        if not (tiled := open_tiled(Location(uri))):
            raise
        digest, decoded = key_of(tiled.sha256), Picture(tiled.read(whole(tiled.size), max_side), tiled.size)
    return Identity(*decoded.size[::-1], digest, key_of(decoded.pixels, decoded.size), decoded.is_turned)


def note_identity(work: Work, image: int, identity: Identity) -> None:
    columns = ", ".join(f"{name} = ?" for name in Identity._fields)
    work.run(f"UPDATE images SET {columns}, problem = NULL WHERE id = ?", *identity, image)


class Pictures:
    """For any thread. Its methods raise Unreadable."""

    def __init__(self, work: Work, max_side: int) -> None:
        self._work, self._max_side = work, max_side
        self._opened = lru_cache(_OPEN_IMAGES)(_open)

    def file(self, image: int) -> ImageFile:
        """Decode the image if that has not been done. Raises sqlite3.OperationalError on a full disk."""
        row = image_row(self._work, image)
        if row["picture"] is None:
            try:
                with _reading(image):
                    identity = identify(row["uri"], self._max_side)
            except Unreadable as error:
                self.note_problem(error)
                raise
            with self._work.writing():
                if row["digest"] not in (None, identity.digest):  # what a model has said is of another file
                    for table in ("suggestions", "vectors", "checks"):
                        self._work.run(f"DELETE FROM {table} WHERE image = ?", image)
                    self._work.run("UPDATE images SET scene = NULL, lessons = NULL WHERE id = ?", image)
                note_identity(self._work, image, identity)
            row = image_row(self._work, image)
        size = row["height"], row["width"]
        return ImageFile(
            image, row["name"], row["uri"], row["stamp"] or "", size, row["digest"], row["picture"]
        )

    def note_problem(self, error: Unreadable) -> None:
        """The learner then leaves the image alone, until the next `label`."""
        with suppress(sqlite3.OperationalError):
            self._work.run("UPDATE images SET problem = ? WHERE id = ?", str(error), error.image)

    def read(self, file: ImageFile, box: Rectangle, side: int) -> Pixels:
        """A part of the image, reduced to a long side of at most `side`."""
        # An opened image keeps its last decoding, so each level of detail gets its own.
        level = max(max(box[2] - box[0], box[3] - box[1]) // side, 1).bit_length()
        with _reading(file.id):
            regions, lock = self._opened(file.uri, file.size, level)
            with lock:
                return regions.read(box, side)

    def jpeg(self, file: ImageFile, box: Rectangle, side: int) -> bytes:
        output = io.BytesIO()
        Image.fromarray(self.read(file, box, side)).save(output, "JPEG", quality=93, subsampling="4:4:4")
        return output.getvalue()


def _open(uri: str, size: Size, level: int) -> tuple[Regions, threading.Lock]:
    return open_regions(Location(uri), size), threading.Lock()


@contextmanager
def _reading(image: int) -> Iterator[None]:
    try:
        yield
    except UnreadableImage as error:
        raise Unreadable(str(error), image) from None
    except OSError as error:
        raise Unreadable(f"the file cannot be read: {error.strerror or error}", image) from None
