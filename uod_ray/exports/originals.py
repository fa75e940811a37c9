"""A run's original images: read in parallel, and refused where they are not what the run saw."""

import io
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from PIL import Image

from uod_ray.arrays import Pixels, Size
from uod_ray.errors import InputError, RunError
from uod_ray.exports.metadata import without_metadata
from uod_ray.exports.parallel import in_parallel
from uod_ray.formats.images.decode import (
    THUMBNAIL_SIDE,
    UnreadableImage,
    exif_orientation,
    portable_image,
    read_image,
)
from uod_ray.formats.images.regions import TiledImage, whole
from uod_ray.formats.limits import MAX_SMALL_FILE_BYTES
from uod_ray.sources.order import reading_order
from uod_ray.sources.reading import open_tiled, read_image_file
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

Result = TypeVar("Result")

_READ_IN_ANY_ORDER = ("zip://", "tar://")
_COMPARED_SIDE = 32
_MOST_LEVELS_APART = 20


class Survey(NamedTuple):
    """How many of the `images` are out of reach, and how many of the others EXIF rotates."""

    images: int
    unreachable: int
    rotated: int


@dataclass
class Original:
    """One image of a run. Its file is read once."""

    position: int
    location: Location
    size: Size
    digest: str | None
    thumbnail: Location | None
    _content: bytes | TiledImage | OSError | InputError | RunError | None = field(default=None, repr=False)

    def fetch(self) -> None:
        """Read the file now, and keep any error for whoever asks for its content."""
        if self._content is None:
            try:
                self._content = open_tiled(self.location, self.size) or read_image_file(self.location)
            except (OSError, InputError, RunError) as error:
                self._content = error

    def copy(self, jpeg: bool = False) -> tuple[bytes, str]:
        """The upright, full-size image as a plain JPEG or PNG without metadata, and its suffix."""
        if isinstance(data := self._required(), TiledImage):
            raise InputError(
                f"{self.location}: is too large to copy into a training set. The formats coco, csv, "
                "counts and overlay make no full-size copy"
            )
        try:
            content, suffix, size = portable_image(data, jpeg=jpeg)
        except UnreadableImage as error:
            raise InputError(f"{self.location}: {error}") from None
        self._check_size(size)
        return without_metadata(content), suffix

    def pixels(self, max_side: int) -> Pixels:
        try:
            if isinstance(data := self._required(), TiledImage):
                return data.read(whole(data.size), max_side)
            return read_image(data, max_side).pixels
        except UnreadableImage as error:
            raise InputError(f"{self.location}: {error}") from None

    def preview(self) -> Image.Image:
        """A small picture: the run's thumbnail, or else the original reduced."""
        return self._read_thumbnail() or Image.fromarray(self.pixels(THUMBNAIL_SIDE))

    def fault(self) -> Exception | None:
        """Why the file is out of reach."""
        self.fetch()
        return None if isinstance(self._content, bytes | TiledImage | UnreadableImage) else self._content

    def content(self) -> bytes | TiledImage:
        """The file's bytes. Raises its `fault`, or InputError if it has changed since the run."""
        if fault := self.fault():
            raise fault
        if isinstance(self._content, TiledImage):
            if key_of(self._content.sha256) != self.digest:
                raise self._changed()
            return self._content
        if not isinstance(self._content, bytes):
            raise self._changed(f" ({self._content})")
        if not self.digest:
            self._check_picture(self._content)
        elif key_of(self._content) != self.digest:
            raise self._changed()
        return self._content

    def _required(self) -> bytes | TiledImage:
        try:
            return self.content()
        except OSError as error:
            is_missing = isinstance(error, FileNotFoundError)
            cause = "no such file" if is_missing else f"cannot be read: {error.strerror}"
            raise InputError(
                f"{self.location}: {cause}; this format copies the images, which COCO and CSV do not"
            ) from None

    def _check_picture(self, data: bytes) -> None:
        """Without a digest, the picture itself is compared."""
        try:
            picture = read_image(data, THUMBNAIL_SIDE)
        except UnreadableImage as error:
            raise self._changed(f" ({error})") from None
        self._check_size(picture.size)
        if (thumbnail := self._read_thumbnail()) and not _is_same_picture(picture.pixels, thumbnail):
            raise self._changed()

    def _check_size(self, size: Size) -> None:
        if size != self.size:
            raise self._changed(" (it has another size)")

    def _changed(self, how: str = "") -> InputError:
        return InputError(
            f"{self.location}: has changed since the run{how}: repeat the command that made the run"
        )

    def _read_thumbnail(self) -> Image.Image | None:
        with suppress(OSError, ValueError, Image.DecompressionBombError):
            if self.thumbnail:
                data = self.thumbnail.read(MAX_SMALL_FILE_BYTES)
                thumbnail = Image.open(io.BytesIO(data), formats=["JPEG"])
                thumbnail.draft("RGB", (3 * _COMPARED_SIDE,) * 2)
                return thumbnail.convert("RGB")
        return None


@dataclass(frozen=True)
class Originals:
    """The files behind some rows of a run's table `images`."""

    run: Location
    images: pa.Table

    def __getitem__(self, position: int) -> Original:
        (row,) = self.images.slice(position, 1).to_pylist()
        thumbnail = self.run / row["thumbnail"] if row["thumbnail"] else None
        return Original(
            position, Location(row["uri"]), (row["height"], row["width"]), row["digest"], thumbnail
        )

    def map(self, label: str, work: Callable[[Original], Result]) -> Iterator[Result]:
        """The `work` of each image, done in threads, in the order in which they are cheapest to read."""
        return in_parallel(label, work, self._in_order(threading.Event()), len(self.images))

    def for_each(self, label: str, work: Callable[[Original], object]) -> None:
        for _ in self.map(label, work):
            pass

    def survey(self) -> Survey:
        """Check the images of an export that only names them. One that is out of reach is no error."""
        store_is_down = threading.Event()

        def orientation(original: Original) -> int | None:
            if store_is_down.is_set():
                return None
            if fault := original.fault():
                if not isinstance(fault, OSError):
                    store_is_down.set()
                return None
            content = original.content()
            return 1 if isinstance(content, TiledImage) else exif_orientation(content)

        unreachable = rotated = 0
        for found in in_parallel(
            "checking images", orientation, self._in_order(store_is_down), len(self.images)
        ):
            unreachable += found is None
            rotated += found not in (None, 1)
        return Survey(len(self.images), unreachable, rotated)

    def _in_order(self, store_is_down: threading.Event) -> Iterator[Original]:
        for position in reading_order(self.images["uri"]):
            original = self[position]
            # Threads would overtake each other, and going back in a video or a stream decodes it again.
            is_streamed = original.location.member and not original.location.uri.startswith(
                _READ_IN_ANY_ORDER
            )
            if is_streamed and not store_is_down.is_set():
                original.fetch()
            yield original


def _is_same_picture(pixels: Pixels, thumbnail: Image.Image) -> bool:
    """Up to brightness and contrast, which move no box and which the decoders have changed since."""
    side = min(_COMPARED_SIDE, max(min(thumbnail.size) // 4, 1))
    now, then = (
        np.asarray(image.resize((side, side), Image.Resampling.BILINEAR), np.float64).ravel()
        for image in (Image.fromarray(pixels), thumbnail)
    )
    now, then = now - now.mean(), then - then.mean()
    gain = max(now @ then, 0) / max(now @ now, 1)
    return bool(np.abs(then - gain * now).max() <= _MOST_LEVELS_APART)
