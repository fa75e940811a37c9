"""A picture as a program hands it over: an array, a PIL image or a path."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageOps

from uod_ray.arrays import Pixels
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import UnreadableImage, uncompressed_file
from uod_ray.formats.images.regions import DecodedImage, Regions
from uod_ray.sources.reading import open_tiled, read_image_file
from uod_ray.store.location import Location

AnyPicture = Pixels | Image.Image | str | os.PathLike[str]


@contextmanager
def reading(picture: object) -> Iterator[None]:
    """Turn a failure to open or decode it into an InputError."""
    try:
        yield
    except (UnreadableImage, OSError) as error:
        name = picture if isinstance(picture, str | os.PathLike) else "the picture"
        raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}") from None


def open_picture(picture: object, max_side: int) -> Regions:
    """Every kind of picture goes through the decoder of the jobs, and so gives their boxes."""
    if not isinstance(picture, str | os.PathLike):
        return DecodedImage.open(_as_file(picture), max_side)
    try:
        return DecodedImage.open(read_image_file(Location.of(picture)), max_side)
    except UnreadableImage:
        if tiled := open_tiled(Location.of(picture)):
            return tiled
        raise


def _as_file(picture: object) -> bytes:
    if isinstance(picture, Image.Image):
        file = io.BytesIO()
        ImageOps.exif_transpose(picture).save(file, "TIFF", compression="raw")
        return file.getvalue()
    if not isinstance(picture, np.ndarray):
        raise InputError(f"a picture is an array, a PIL image or a path, not {type(picture).__name__}")
    if picture.dtype != np.uint8 or picture.shape[2:] != (3,) or not picture.size:
        raise InputError(
            f"an array must be RGB, (height, width, 3) of uint8: this is {picture.shape} of {picture.dtype}"
        )
    return uncompressed_file(picture)
