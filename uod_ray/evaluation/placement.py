"""Bring one image's labels from the frame that their file states into upright, full-size pixels."""

from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from uod_ray import rle
from uod_ray.arrays import Doubles, Size
from uod_ray.boxes import box_areas
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import exif_orientation
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import read_bytes
from uod_ray.labels.annotation import Annotation, Label
from uod_ray.store.location import Location

# The EXIF orientations that swap width and height: a transposition, and then whether x and y are flipped.
_FLIPS = {5: (False, False), 6: (True, False), 7: (True, True), 8: (False, True)}
_SLACK = 0.1  # of the image's size, by which a box may pass its edge
_ASPECT_SLACK = 0.02


@dataclass
class Placed:
    """An image's labels, with what must be said about them."""

    labels: list[Label] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    boxes: int = 0
    """How many the file gave."""

    outside: int = 0
    """How many boxes lie more outside the image than inside."""

    overhanging: int = 0
    """How many do that, or reach well past its edge."""

    partial: bool = False
    """Whether an object of the image may be left without a box."""


@dataclass(frozen=True)
class _Transform:
    """From a frame of size `source` to an image of size `target`, through an EXIF orientation."""

    source: tuple[float, float]
    target: Size
    orientation: int = 1

    def points(self, points: Doubles) -> Doubles:
        """Move (..., 2) points x, y."""
        if self.source == self.target and self.orientation not in _FLIPS:
            return points
        fractions = points / self.source[::-1]
        if self.orientation in _FLIPS:
            fractions = np.where(_FLIPS[self.orientation], 1 - fractions[..., ::-1], fractions[..., ::-1])
        # Fractions are written with few digits; rounding gives whole pixels back.
        return np.asarray((fractions * self.target[::-1]).round(2))

    def mask(self, label: Label) -> rle.Rle | None:
        if label.polygons:
            outlines = [self.points(np.reshape(polygon, (-1, 2))) for polygon in label.polygons]
            return rle.from_polygons(outlines, self.target)
        if not label.mask or (tuple(label.mask["size"]) == self.target and self.orientation not in _FLIPS):
            return label.mask
        pixels = rle.decode(label.mask)
        if self.orientation in _FLIPS:
            flip_x, flip_y = _FLIPS[self.orientation]
            pixels = pixels.T[:: -1 if flip_y else 1, :: -1 if flip_x else 1]
        resized = Image.fromarray(pixels).resize(self.target[::-1], Image.Resampling.NEAREST)
        return rle.encode(np.asarray(resized))


def place(annotation: Annotation, size: Size, uri: str) -> Placed:
    """The labels of the image at `uri`, clipped to its `size`. Polygons become masks."""
    if not annotation.labels:
        return Placed()
    corners = np.array([label.box for label in annotation.labels], np.float64).reshape(-1, 2, 2)
    placed = Placed(boxes=len(corners), partial=annotation.partial)
    transform = _choose_transform(annotation, corners, size, uri, placed)
    corners = np.sort(transform.points(corners), axis=1)
    boxes = corners.clip(0, size[::-1]).reshape(-1, 4)
    is_cut = box_areas(boxes) < box_areas(corners.reshape(-1, 4)) / 2
    placed.outside = int(is_cut.sum())
    placed.overhanging = int((is_cut | _passes(corners, size)).sum())
    placed.partial |= bool((is_cut & (box_areas(boxes) == 0)).any())
    if boxes[:, 2:].max() < 2 <= min(size):
        placed.warnings.append("every box ends within the image's first pixel")
    for label, (x0, y0, x1, y1) in zip(annotation.labels, boxes.tolist(), strict=True):
        if x0 >= x1 or y0 >= y1:
            box = ", ".join(f"{corner:g}" for corner in label.box)
            placed.faults.append(f"{annotation.source}: the box {box} has no area in {annotation.image!r}")
            continue
        try:
            mask = transform.mask(label)
        except ValueError as error:
            mask = None
            placed.faults.append(f"{annotation.source}: a mask of {annotation.image!r}: {error}")
        placed.labels.append(label._replace(box=(x0, y0, x1, y1), mask=mask, polygons=()))
    return placed


def _choose_transform(
    annotation: Annotation, corners: Doubles, size: Size, uri: str, placed: Placed
) -> _Transform:
    """The way from the stated frame to the image, and a sentence about it if it is not the obvious one."""
    stated = annotation.size or size
    source = (1, 1) if annotation.relative else stated
    if stated == size:
        return _Transform(source, size)
    is_sideways = _same_aspect(stated, size[::-1]) and (
        stated == size[::-1] or not _same_aspect(stated, size)
    )
    orientation = _orientation(uri) if is_sideways else 1
    if not annotation.relative and not _passes(corners, size).any():
        # Some tools state a default size, swap width and height, or take them from before the rotation.
        beyond = _passes(corners, stated)
        is_swapped = stated == size[::-1] and orientation not in _FLIPS
        if is_swapped or beyond.mean() >= 0.5 or (is_sideways and beyond.any()):
            placed.warnings.append("ignored a stated size that is not the image's own")
            return _Transform(size, size)
    if orientation in _FLIPS:
        placed.remarks.append("turned labels that were made before the EXIF rotation")
    elif is_sideways:
        placed.warnings.append(
            "rescaled labels that state swapped sides, and are wrong if the image was rotated"
        )
    else:
        placed.remarks.append("rescaled labels that were made at another image size")
    return _Transform(source, size, orientation)


def _passes(corners: Doubles, size: Size) -> np.ndarray:
    """Which of the (n, 2, 2) boxes reach well past the edge of an image of `size`."""
    return np.asarray((np.abs(corners / size[::-1] - 0.5) > 0.5 + _SLACK).any(axis=(1, 2)))


def _same_aspect(a: Size, b: Size) -> bool:
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) < _ASPECT_SLACK


def _orientation(uri: str) -> int:
    try:
        return exif_orientation(read_bytes(Location(uri), MAX_FILE_BYTES))
    except InputError:  # A run can be scored without its images. The caller then warns of swapped sides.
        return 1
