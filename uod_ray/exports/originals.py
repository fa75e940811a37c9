"""A run's original image files: read in parallel, and refused where they are not what the run saw."""

import io
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import numpy as np
from PIL import Image

from uod_ray.arrays import Pixels, Size
from uod_ray.errors import InputError, RunError
from uod_ray.formats.images.decode import THUMBNAIL_SIDE, UnreadableImage, portable_image, read_image
from uod_ray.formats.limits import MAX_FILE_BYTES, MAX_SMALL_FILE_BYTES
from uod_ray.progress import Progress, say
from uod_ray.store.location import Location
from uod_ray.store.results import Results
from uod_ray.store.shards import key_of

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8
_ITEMS_AT_ONCE = 512
_COMPARED_SIDE = 32
_MOST_LEVELS_APART = 20


def in_parallel(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map `work` in threads, with progress. Reading, hashing, decoding and encoding all release the GIL."""
    results = []
    threads = min((os.cpu_count() or 1) + 2, _MOST_THREADS)
    # Decoders change the warning filters for a moment, and threads can leave them so.
    with (
        warnings.catch_warnings(),
        Progress(label, len(items)) as progress,
        ThreadPoolExecutor(threads) as pool,
    ):
        for start in range(0, len(items), _ITEMS_AT_ONCE):
            for result in pool.map(work, items[start : start + _ITEMS_AT_ONCE]):
                results.append(result)
                progress.advance()
    return results


class Originals:
    """The files behind a run's image names."""

    def __init__(self, results: Results) -> None:
        self.run = results
        self.rows = {row["image"]: row for row in results.images.to_pylist()}

    def copy(self, image: str, jpeg: bool) -> tuple[bytes, str]:
        """The upright, full-size image as a plain JPEG or PNG, and its suffix."""
        try:
            data = self._read(image)
        except OSError as error:
            cause = (
                "no such file"
                if isinstance(error, FileNotFoundError)
                else f"cannot be read: {error.strerror}"
            )
            raise InputError(
                f"{self._place(image)}: {cause}; this format copies the images, which COCO and CSV do not"
            ) from None
        self._check(image, data)
        try:
            content, suffix, size = portable_image(data, jpeg=jpeg)
        except UnreadableImage as error:
            raise InputError(f"{self._place(image)}: {error}") from None
        self._check_size(image, size)
        return content, suffix

    def check_unchanged(self, images: Sequence[str]) -> None:
        """For an export that only names its images: one that cannot be reached is no error."""
        store_is_down = threading.Event()

        def check(image: str) -> bool:
            if store_is_down.is_set():
                return False
            try:
                data = self._read(image)
            except OSError:
                return False
            except (InputError, RunError):
                store_is_down.set()
                return False
            self._check(image, data)
            return True

        if unchecked := in_parallel("checking images", check, images).count(False):
            say(f"{unchecked} of {len(images)} images cannot be read, and were not checked for changes")

    def preview(self, image: str) -> Image.Image:
        """A small picture: the run's thumbnail, or else the original reduced."""
        if thumbnail := self._thumbnail(image):
            return thumbnail
        return Image.fromarray(read_image(self.copy(image, jpeg=False)[0], THUMBNAIL_SIDE).pixels)

    def _place(self, image: str) -> Location:
        return Location(self.rows[image]["uri"])

    def _read(self, image: str) -> bytes:
        return self._place(image).read(MAX_FILE_BYTES)

    def _check(self, image: str, data: bytes) -> None:
        if digest := self.rows[image].get("digest"):
            if key_of(data) != digest:
                raise self._changed(image)
            return
        # A run of format 1 kept no digest, so the picture itself is compared.
        try:
            picture = read_image(data, THUMBNAIL_SIDE)
        except UnreadableImage as error:
            raise self._changed(image, f" ({error})") from None
        self._check_size(image, picture.size)
        if (thumbnail := self._thumbnail(image)) and not _is_same_picture(picture.pixels, thumbnail):
            raise self._changed(image)

    def _check_size(self, image: str, size: Size) -> None:
        if size != (self.rows[image]["height"], self.rows[image]["width"]):
            raise self._changed(image, " (it has another size)")

    def _changed(self, image: str, how: str = "") -> InputError:
        return InputError(
            f"{self._place(image)}: has changed since the run{how}: repeat the command that made the run"
        )

    def _thumbnail(self, image: str) -> Image.Image | None:
        with suppress(OSError, ValueError, Image.DecompressionBombError):
            if name := self.rows[image]["thumbnail"]:
                data = (self.run.location / name).read(MAX_SMALL_FILE_BYTES)
                thumbnail = Image.open(io.BytesIO(data), formats=["JPEG"])
                thumbnail.draft("RGB", (3 * _COMPARED_SIDE,) * 2)
                return thumbnail.convert("RGB")
        return None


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
