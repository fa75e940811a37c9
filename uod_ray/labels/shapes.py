"""Numbers, names and shapes from a label file, where any value may be of any type."""

import re
import unicodedata
from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Doubles, Size
from uod_ray.formats.table import parse_number
from uod_ray.labels.annotation import BadEntry, Corners, Label, corners

_LARGEST = 1e9
_ELLIPSE_POINTS = 128


class Piece(NamedTuple):
    """A shape that may be part of an object, together with the others of its class and `group`."""

    label: Label
    group: str
    is_box: bool


def number(value: object, what: str) -> float:
    """A coordinate, given as a number or as text. Raises BadEntry for anything else."""
    found = parse_number(value) if isinstance(value, str) else value
    if isinstance(found, int | float) and not isinstance(found, bool) and abs(found) < _LARGEST:
        return float(found)
    if isinstance(found, int | float) and abs(found) >= _LARGEST:
        raise BadEntry(f"{what} is far too large")
    raise BadEntry(f"{what} is {str(value)[:40]!r}, which is not a number")


def angle(value: object) -> float:
    """A rotation in degrees, from a field that may be missing, or be a user's own with a word in it."""
    with suppress(BadEntry):
        return number(value, "rotation")
    return 0


def size(width: object, height: object) -> Size | None:
    """The size that a file states, or None where it is missing or a placeholder such as 0."""
    with suppress(BadEntry):
        stated = round(number(height, "height")), round(number(width, "width"))
        if min(stated) > 1:
            return stated
    return None


def text(value: object) -> str:
    """Text that a table can hold. JSON may spell half of a surrogate pair."""
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def identifier(value: object) -> str:
    """One spelling for 7, 7.0 and "7"."""
    return text(int(value) if isinstance(value, float) and value.is_integer() else value)


def cells(line: str) -> list[str]:
    """The values on a line of a text file. Commas are decimal marks, unless nothing else parts the values."""
    found = [cell.strip(',"') for cell in re.split(r"[\s;]+", line)]
    if sum(map(bool, found)) == 1:
        found = "".join(found).split(",")
    return [cell.strip('"') for cell in found if cell]


def class_name(value: object) -> str:
    """One line with plain spaces, so that two spellings that look alike are one class."""
    return unicodedata.normalize("NFC", " ".join(text(value).replace("\0", "").split()))


def from_bbox(bbox: object) -> Corners:
    """The corners of COCO's left, top, width and height."""
    with suppress(BadEntry):
        if isinstance(bbox, list) and len(bbox) == 4:
            x, y, width, height = (number(value, "bbox") for value in bbox)
            return corners(x, y, x + width, y + height)
    raise BadEntry("bbox is not four numbers: left, top, width and height")


def centred(x: float, y: float, width: float, height: float) -> Corners:
    return corners(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


def turned(box: Corners, degrees: float) -> Corners:
    """The box around `box` once that is turned clockwise about its centre."""
    if not degrees:
        return box
    points = rectangle(*box)
    # Angles are written with few digits; rounding gives whole pixels back.
    return from_points("", rotated(points, degrees, points.mean(axis=0)).round(2)).box


def joined(pieces: Sequence[Piece]) -> list[Label]:
    """One object for the outlines of each class in a group, with the box around them if the group has one."""
    groups: dict[object, list[Piece]] = {}
    for position, piece in enumerate(pieces):
        groups.setdefault((piece.label.name, piece.group) if piece.group else position, []).append(piece)
    labels = []
    for members in groups.values():
        if sum(piece.is_box for piece in members) > 1:
            labels += [piece.label for piece in members]
        else:
            labels.append(_union([piece.label for piece in members]) if members[1:] else members[0].label)
    return labels


def _union(labels: Sequence[Label]) -> Label:
    x0, y0, x1, y1 = zip(*(label.box for label in labels), strict=True)
    masks = [label.mask for label in labels if label.mask]
    return labels[0]._replace(
        box=(min(x0), min(y0), max(x1), max(y1)),
        mask=rle.union(masks) if masks else None,
        polygons=tuple(polygon for label in labels for polygon in label.polygons),
        holes=tuple({id(hole): hole for label in labels for hole in label.holes}.values()),
    )


def from_polygons(name: str, pieces: Sequence[object], masks: bool) -> Label:
    """The object that polygons outline, each a list x, y, x, y and so on. They are kept only for `masks`."""
    polygons = [
        _coordinates(piece)
        for piece in pieces
        if isinstance(piece, list) and len(piece) >= 6 and len(piece) % 2 == 0
    ]
    if not polygons:
        raise BadEntry("a polygon needs at least three points, each with an x and a y")
    values = polygons[0] if len(polygons) == 1 else array("d", chain.from_iterable(polygons))
    xs, ys = values[::2], values[1::2]
    return Label(name, (min(xs), min(ys), max(xs), max(ys)), polygons=tuple(polygons) if masks else ())


def _coordinates(values: list[Any]) -> "array[float]":
    # A COCO file holds tens of millions, nearly always as plain numbers.
    with suppress(TypeError, OverflowError):
        if sum(map(abs, plain := array("d", values))) < _LARGEST:
            return plain
    return array("d", [number(value, "a point") for value in values])


def from_points(name: str, points: Doubles, masks: bool = False) -> Label:
    """The object that one polygon of (k, 2) points outlines."""
    return from_polygons(name, [points.round(9).ravel().tolist()], masks)


def rectangle(x0: float, y0: float, x1: float, y1: float) -> Doubles:
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])


def ellipse(x: float, y: float, radius_x: float, radius_y: float) -> Doubles:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)
    return np.column_stack([x + radius_x * np.cos(angles), y + radius_y * np.sin(angles)])


def rotated(points: Doubles, degrees: float, pivot: Doubles) -> Doubles:
    """(k, 2) points, turned clockwise on the screen."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.asarray((points - pivot) @ np.array([[cos, sin], [-sin, cos]]) + pivot)
