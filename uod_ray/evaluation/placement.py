"""Bring labels from the frame that their file states into upright, full-size pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from PIL import Image

from uod_ray import rle
from uod_ray.arrays import Doubles, Size
from uod_ray.boxes import box_areas
from uod_ray.evaluation.rotation import drawn_upright, is_sideways, quarter_turns
from uod_ray.labels.annotation import Annotation, Label, Polygons

# The EXIF orientations that swap width and height: a transposition, and then whether x and y are flipped.
_FLIPS = {5: (False, False), 6: (True, False), 7: (True, True), 8: (False, True)}
_SLACK = 0.1  # of the image's size, by which a box may pass its edge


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

    def shape(self, label: Label) -> Label:
        """The label with its polygons and its mask as one mask, less its holes."""
        pieces = [self._filled(label.polygons)] if label.polygons else []
        pieces += [self._resized(label.mask)] if label.mask else []
        if not pieces:
            return label._replace(holes=())
        mask = whole = rle.union(pieces) if pieces[1:] else pieces[0]
        if label.holes:
            mask = rle.difference(whole, self._filled(label.holes))
            if rle.bounding_box(mask) != rle.bounding_box(whole):
                label = label._replace(box=rle.bounding_box(mask))
        return label._replace(mask=mask, polygons=(), holes=())

    def _filled(self, polygons: Polygons) -> rle.Rle:
        return rle.from_polygons([self.points(np.reshape(one, (-1, 2))) for one in polygons], self.target)

    def _resized(self, mask: rle.Rle) -> rle.Rle:
        if tuple(mask["size"]) == self.target and self.orientation not in _FLIPS:
            return mask
        pixels = rle.decode(mask)
        if self.orientation in _FLIPS:
            flip_x, flip_y = _FLIPS[self.orientation]
            pixels = pixels.T[:: -1 if flip_y else 1, :: -1 if flip_x else 1]
        resized = Image.fromarray(pixels).resize(self.target[::-1], Image.Resampling.NEAREST)
        return rle.encode(np.asarray(resized))


def place(
    annotations: Mapping[str, Annotation], sizes: Mapping[str, Size], uris: Mapping[str, str]
) -> dict[str, Placed]:
    """Each image's labels, clipped to its size. Polygons become masks."""
    turns = quarter_turns(annotations, sizes, uris)
    upright = drawn_upright({image: annotations[image] for image in turns})
    placed = {}
    for image, annotation in annotations.items():
        if image in upright and annotation.size:
            placed[image] = _place(replace(annotation, size=annotation.size[::-1]), sizes[image], 1)
            placed[image].remarks.append("kept upright labels that state the size before the EXIF rotation")
        else:
            placed[image] = _place(annotation, sizes[image], turns.get(image, 1))
    return placed


def _place(annotation: Annotation, size: Size, orientation: int) -> Placed:
    if not annotation.labels:
        return Placed()
    corners = np.array([label.box for label in annotation.labels], np.float64).reshape(-1, 2, 2)
    placed = Placed(boxes=len(corners), partial=annotation.partial)
    transform = _choose_transform(annotation, corners, size, orientation, placed)
    corners = np.sort(transform.points(corners), axis=1)
    boxes = corners.clip(0, size[::-1]).reshape(-1, 4)
    is_cut = box_areas(boxes) < box_areas(corners.reshape(-1, 4)) / 2
    placed.outside = int(is_cut.sum())
    placed.overhanging = int((is_cut | _passes(corners, size)).sum())
    placed.partial |= bool((is_cut & (box_areas(boxes) == 0)).any())
    if boxes[:, 2:].max() < 2 <= min(size):
        placed.warnings.append("every box ends within the image's first pixel")
    for given, (x0, y0, x1, y1) in zip(annotation.labels, boxes.tolist(), strict=True):
        label = given._replace(box=(x0, y0, x1, y1))
        try:
            label = transform.shape(label) if _has_area(label) else label
        except ValueError as error:
            label = label._replace(mask=None, polygons=(), holes=())
            placed.faults.append(f"{annotation.source}: a mask of {annotation.image!r}: {error}")
        if _has_area(label):
            placed.labels.append(label)
        else:
            box = ", ".join(f"{corner:g}" for corner in given.box)
            placed.faults.append(f"{annotation.source}: the box {box} has no area in {annotation.image!r}")
    if len(distinct := _distinct(placed.labels)) < len(placed.labels):
        placed.labels = distinct
        placed.remarks.append("took duplicate boxes of one class for one object")
    return placed


def _has_area(label: Label) -> bool:
    return label.box[0] < label.box[2] and label.box[1] < label.box[3]


def _distinct(labels: list[Label]) -> list[Label]:
    """Labels of one class and box are one object, unless their masks tell them apart."""
    outlined = {(label.name, label.box, label.crowd) for label in labels if label.mask}
    firsts: dict[object, Label] = {}
    for label in labels:
        key = label.name, label.box, label.crowd
        if label.mask or key not in outlined:
            firsts.setdefault((key, label.unlabelled, label.mask and label.mask["counts"]), label)
    return list(firsts.values())


def _choose_transform(
    annotation: Annotation, corners: Doubles, size: Size, orientation: int, placed: Placed
) -> _Transform:
    """The way from the stated frame to the image, and a sentence about it if it is not the obvious one."""
    stated = annotation.size or size
    source = (1, 1) if annotation.relative else stated
    if stated == size:
        return _Transform(source, size)
    sideways = is_sideways(stated, size)
    if orientation not in _FLIPS and not annotation.relative and not _passes(corners, size).any():
        # Some tools state a default size, swap width and height, or take them from before the rotation.
        beyond = _passes(corners, stated)
        if stated == size[::-1] or beyond.mean() >= 0.5 or (sideways and beyond.any()):
            placed.warnings.append("ignored a stated size that is not the image's own")
            return _Transform(size, size)
    if orientation in _FLIPS:
        placed.remarks.append("turned labels that were made before the EXIF rotation")
    elif sideways:
        placed.warnings.append(
            "rescaled labels that state swapped sides, and are wrong if the image was rotated"
        )
    else:
        placed.remarks.append("rescaled labels that were made at another image size")
    return _Transform(source, size, orientation)


def _passes(corners: Doubles, size: Size) -> np.ndarray:
    """Which of the (n, 2, 2) boxes reach well past the edge of an image of `size`."""
    return np.asarray((np.abs(corners / size[::-1] - 0.5) > 0.5 + _SLACK).any(axis=(1, 2)))
