"""Numbers, names and shapes from a label file, where any value may be of any type."""

import unicodedata
from array import array
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from uod_ray.arrays import Doubles, Size
from uod_ray.formats.table import parse_number
from uod_ray.labels.annotation import BadEntry, Label

_LARGEST = 1e9
_ELLIPSE_POINTS = 128


def number(value: object, what: str) -> float:
    """A coordinate, given as a number or as text. Raises BadEntry for anything else."""
    found = parse_number(value) if isinstance(value, str) else value
    if isinstance(found, int | float) and not isinstance(found, bool) and abs(found) < _LARGEST:
        return float(found)
    if isinstance(found, int | float) and abs(found) >= _LARGEST:
        raise BadEntry(f"{what} is far too large")
    raise BadEntry(f"{what} is {str(value)[:40]!r}, which is not a number")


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


def class_name(value: object) -> str:
    """One line with plain spaces, so that two spellings that look alike are one class."""
    return unicodedata.normalize("NFC", " ".join(text(value).replace("\0", "").split()))


def from_polygons(name: str, pieces: Sequence[object], masks: bool) -> Label:
    """The object that polygons outline, each a list x, y, x, y and so on. They are kept only for `masks`."""
    polygons = [
        array("d", [number(value, "a point") for value in piece])
        for piece in pieces
        if isinstance(piece, list) and len(piece) >= 6 and len(piece) % 2 == 0
    ]
    if not polygons:
        raise BadEntry("a polygon needs at least three points, each with an x and a y")
    xs, ys = ([value for polygon in polygons for value in polygon[axis::2]] for axis in (0, 1))
    return Label(name, (min(xs), min(ys), max(xs), max(ys)), polygons=tuple(polygons) if masks else ())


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
