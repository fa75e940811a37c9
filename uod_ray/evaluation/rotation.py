"""Decide, once for a file, whether its boxes were drawn before or after the photos' EXIF rotation."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from uod_ray.arrays import Size
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import UnreadableImage, exif_orientation
from uod_ray.labels.annotation import Annotation
from uod_ray.sources.reading import read_image_file
from uod_ray.store.location import Location

_ASPECT_SLACK = 0.02
_EDGE_SLACK = 0.02
_FIRST_QUARTER_TURN = 5
"""The EXIF orientations from this one on swap width and height."""


def is_sideways(stated: Size, size: Size) -> bool:
    """Whether a stated size has the shape of the image on its side."""
    if stated == size or not _same_aspect(stated, size[::-1]):
        return False
    return stated == size[::-1] or not _same_aspect(stated, size)


def quarter_turns(
    annotations: Mapping[str, Annotation], sizes: Mapping[str, Size], uris: Mapping[str, str]
) -> dict[str, int]:
    """The EXIF orientation of each photo whose labels state its stored size, and not its upright one."""
    orientations = {
        image: _orientation(uris[image])
        for image, annotation in annotations.items()
        if annotation.labels and annotation.size and is_sideways(annotation.size, sizes[image])
    }
    return {image: one for image, one in orientations.items() if one >= _FIRST_QUARTER_TURN}


def drawn_upright(annotations: Mapping[str, Annotation]) -> set[str]:
    """Of such photos, those whose boxes were drawn on the upright image all the same.

    A file shows this by its tool, or by a box that fits only one way. One that shows nothing follows the
    other files, and else the size that it states. Raises InputError for a file that shows both.
    """
    upright: dict[str, str] = {}
    stored: dict[str, str] = {}
    for image, annotation in annotations.items():
        fits_stored, fits_upright = _fits(annotation)
        if annotation.upright or (fits_upright and not fits_stored):
            upright.setdefault(annotation.source, image)
        if fits_stored and not fits_upright:
            stored.setdefault(annotation.source, image)
    if both := sorted(upright.keys() & stored.keys()):
        raise InputError(
            f"{both[0]}: states sizes from before the EXIF rotation, but {upright[both[0]]!r} seems "
            f"labelled after it and {stored[both[0]]!r} before: save the photos upright, and check the labels"
        )
    return {image for image, one in annotations.items() if one.source in upright or (upright and not stored)}


def _fits(annotation: Annotation) -> tuple[bool, bool]:
    """Whether all boxes lie within the stated size, and within that size turned."""
    if annotation.relative or not annotation.size:
        return True, True
    far = np.max([label.box[2:] for label in annotation.labels], axis=0) / (1 + _EDGE_SLACK)
    return bool((far <= annotation.size[::-1]).all()), bool((far <= annotation.size).all())


def _same_aspect(a: Size, b: Size) -> bool:
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) < _ASPECT_SLACK


def _orientation(uri: str) -> int:
    # A run can be scored without its images. There is then a warning of swapped sides.
    with suppress(OSError, InputError, UnreadableImage):
        return exif_orientation(read_image_file(Location(uri)))
    return 1
