"""Tell what a YOLO line of more than a box and one number is: a box with extras, or a polygon.

The format does not say. All such lines of a data set are judged together, since they are of one kind.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from uod_ray.arrays import Doubles, Flags

_SAMPLE = 200
_MOST_KEYPOINTS = 150
_MOST = 0.8
_SLACK = 0.1
_DENSE_POINTS = 10
_SMALL_SPREAD = 0.2


class Layout(Enum):
    BOX = auto()
    """And then keypoints, a confidence or a track id."""

    POLYGON = auto()
    """And then a confidence or a track id, if the count is odd."""

    TRACKED_POLYGON = auto()
    """And then a track id, with or without a confidence before it."""

    IN_DOUBT = auto()
    """As likely a box with keypoints as a polygon."""


def guess_layout(lines: Sequence[Sequence[float]], task: str) -> Layout:
    """Judge the numbers after each line's class. `task` is that of a data.yaml without keypoints, if any."""
    rows = [np.array(line) for line in lines[:: len(lines) // _SAMPLE + 1]]
    is_outline = task in ("segment", "obb")
    if not is_outline and _mostly([_is_tracked_box(row) or _has_visibility(row) for row in rows]):
        return Layout.BOX
    is_tracked = _mostly([row[-1] >= 1 and row[-1].is_integer() for row in rows]) and any(
        row[-1] > 1 or row[1:-1:2].max() < 1 - _SLACK for row in rows
    )
    polygon = Layout.TRACKED_POLYGON if is_tracked else Layout.POLYGON
    if is_outline:
        return polygon
    # Every object has the same number of keypoints, and they lie in its box.
    length = np.bincount(list(map(len, rows))).argmax()
    if not _mostly([len(row) == length and _holds_keypoints(row[: len(row) - is_tracked]) for row in rows]):
        return polygon
    outlines = [row[: (length - is_tracked) // 2 * 2].reshape(-1, 2) for row in rows if len(row) == length]
    if np.mean(list(map(_crosses_itself, outlines))) > 1 - _MOST:
        return Layout.BOX
    return polygon if _mostly(list(map(_is_typical_outline, outlines))) else Layout.IN_DOUBT


def _mostly(flags: Sequence[bool]) -> bool:
    return bool(np.mean(flags) >= _MOST)


def _is_box(row: Doubles) -> bool:
    return bool((row[2:4] > 0).all() and (np.abs(row[:2] - 0.5) + row[2:4] / 2 <= 0.5 + _SLACK).all())


def _is_tracked_box(row: Doubles) -> bool:
    return len(row) == 6 and any(value.is_integer() and (value > 1 or _is_box(row)) for value in row[4:])


def _has_visibility(row: Doubles) -> bool:
    """Whether every third number after the box is 0, 1 or 2."""
    flags = row[6::3]
    if not len(flags) or not np.isin(flags, (0, 1, 2)).all():
        return False
    return bool((flags == 2).any() or (len(row) != 8 and _inside(row, 3).all() and _is_box(row)))


def _holds_keypoints(row: Doubles) -> bool:
    if not _is_box(row) or not 6 <= len(row) <= 4 + 3 * _MOST_KEYPOINTS:
        return False
    # A model writes a confidence after each keypoint. With under three, a polygon too would pass by chance.
    return bool(_inside(row, 2).mean() >= _MOST or (len(row) >= 13 and _inside(row, 3).mean() >= _MOST))


def _inside(row: Doubles, stride: int) -> Flags:
    """Which keypoints lie in the box. One that was not labelled is at 0, 0."""
    points = row[4 : 4 + (len(row) - 4) // stride * stride].reshape(-1, stride)[:, :2]
    is_inside = (np.abs(points - row[:2]) <= (0.5 + _SLACK) * row[2:4]).all(axis=1)
    return np.asarray(is_inside | (points == 0).all(axis=1))


def _crosses_itself(points: Doubles) -> bool:
    edges, offsets = np.roll(points, -1, axis=0) - points, points - points[:, None]
    sides = edges[:, :1] * offsets[..., 1] - edges[:, 1:] * offsets[..., 0]
    straddles = sides * np.roll(sides, -1, axis=1) < -1e-12
    return bool((straddles & straddles.T).any())


def _is_typical_outline(points: Doubles) -> bool:
    """An oriented box, a finely drawn outline, or a shape that is tiny beside the box it would have."""
    is_parallelogram = len(points) == 4 and np.allclose(
        points[0] + points[2], points[1] + points[3], atol=3e-3
    )
    is_small = (np.ptp(points, axis=0) < _SMALL_SPREAD * points[1]).all()
    return bool(is_parallelogram or is_small or len(points) >= _DENSE_POINTS)
