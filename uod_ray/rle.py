"""Binary masks in COCO's run-length encoding (RLE; Lin et al., ECCV 2014), as pycocotools reads it.

An RLE is `{"size": [height, width], "counts": text}`. The runs go down each column, from the left, and
alternate between background and object, background first. Only `decode` makes a full-size array.
"""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from pycocotools import mask as coco

from uod_ray.arrays import Doubles, Flags, Indices, Size

# A number is written in digits of 5 bits, lowest first. The sixth bit says that another digit follows.
_SHIFTS = 5 * np.arange(8)
_DIGIT, _SIGN, _MORE, _FIRST_CHARACTER = 31, 16, 32, ord("0")
_LONGEST_OUTLINE = 10**6  # pixels
_MOST_PIXELS = 2**31 - 1
"""pycocotools counts in 32 bits."""


class Rle(TypedDict):
    size: list[int]
    counts: str


def encode(mask: Flags) -> Rle:
    """The RLE of a (height, width) mask."""
    return encode_window(mask, 0, 0, (mask.shape[0], mask.shape[1]))


def encode_window(window: Flags, x0: int, y0: int, size: Size) -> Rle:
    """The RLE of an image of `size` that is empty but for `window`, whose top left pixel is at `x0`, `y0`."""
    if min(x0, y0) < 0 or y0 + window.shape[0] > size[0] or x0 + window.shape[1] > size[1]:
        raise ValueError(f"a window of {window.shape} at x={x0}, y={y0} does not lie in an image of {size}")
    columns, rows = np.nonzero(np.diff(window.T.astype(bool), axis=1, prepend=False, append=False))
    return _from_switches((columns + int(x0)) * int(size[0]) + rows + int(y0), size)


def decode(rle: Rle) -> Flags:
    """The (height, width) mask."""
    window, x0, y0 = decode_window(rle)
    mask = np.zeros(rle["size"], bool)
    mask[y0 : y0 + window.shape[0], x0 : x0 + window.shape[1]] = window
    return mask


def decode_window(rle: Rle) -> tuple[Flags, int, int]:
    """The mask inside its bounding box, and that box's `x0` and `y0`. An empty mask gives a (0, 0) array."""
    spans, height = _spans(rle), rle["size"][0]
    x0, y0, x1, y1 = _bounds(spans, height)
    # A run that passes into the next column makes the window as high as the image, so runs stay whole.
    starts = (spans[:, 0] // height - x0) * (y1 - y0) + spans[:, 0] % height - y0
    switches = np.column_stack([starts, starts + spans[:, 1] - spans[:, 0]]).ravel()
    lengths = np.diff(switches, prepend=0, append=(x1 - x0) * (y1 - y0))
    columns = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(x1 - x0, y1 - y0)
    return np.ascontiguousarray(columns.T), x0, y0


def moved(rle: Rle, x: int, y: int, size: Size) -> Rle:
    """The mask of a part of an image, whose top left pixel is at `x`, `y`, in the whole image of `size`."""
    window, x0, y0 = decode_window(rle)
    return encode_window(window, x + x0, y + y0, size)


def area(rle: Rle) -> int:
    """The number of the object's pixels."""
    return int(run_lengths(rle["counts"])[1::2].sum())


def bounding_box(rle: Rle) -> tuple[int, int, int, int]:
    """x0, y0, x1, y1, with exclusive ends. All are 0 for an empty mask."""
    return _bounds(_spans(rle), rle["size"][0])


def intersections(a: Sequence[Rle], b: Sequence[Rle]) -> Doubles:
    """The (len(a), len(b)) numbers of pixels that masks of one size share."""
    shared = np.zeros((len(a), len(b)))
    if not len(a):
        return shared
    spans = [_spans(rle) for rle in a]
    owners, joined = np.repeat(np.arange(len(a)), list(map(len, spans))), np.concatenate(spans)
    for column, other in enumerate(b):
        lengths = run_lengths(other["counts"])
        # How many of the object's pixels come before a position is piecewise linear in the position.
        before = np.cumsum(lengths * (np.arange(len(lengths)) % 2))
        covered = np.interp(joined, np.cumsum(lengths), before)
        shared[:, column] = np.bincount(owners, covered[:, 1] - covered[:, 0], len(a))
    return shared


def polygons(rle: Rle, tolerance: float = 0) -> list[Doubles]:
    """The outline of each piece and of each hole, as (k, 2) points x, y, to be filled by the even-odd rule.

    An outline runs through the centres of the object's border pixels, so a lone pixel is one point.
    Douglas-Peucker simplification moves it by at most `tolerance` pixels.
    """
    import cv2  # Everything else here must work where OpenCV does not load.

    window, x0, y0 = decode_window(rle)
    outlines, _ = cv2.findContours(np.pad(window, 1).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    if tolerance:
        simple = [cv2.approxPolyDP(outline, tolerance, closed=True) for outline in outlines]
        outlines = [new if len(new) > 2 else old for old, new in zip(outlines, simple, strict=True)]
    return [outline.reshape(-1, 2) + np.array([x0 - 0.5, y0 - 0.5]) for outline in outlines]


def from_polygons(outlines: Sequence[ArrayLike], size: Size) -> Rle:
    """The union of filled polygons, each given as x, y, x, y and so on, pixel for pixel as COCO draws them.

    Raises ValueError for an outline of more than a million pixels.
    """
    _check_size(size)
    flat = []
    for points in (np.reshape(outline, (-1, 2)) for outline in outlines):
        # pycocotools walks along the whole outline in memory.
        if not np.abs(points - np.roll(points, 1, axis=0)).sum() + np.abs(points).max() <= _LONGEST_OUTLINE:
            raise ValueError(f"an outline is longer than {_LONGEST_OUTLINE:,} pixels")
        # It would take two points for a box.
        flat.append(np.resize(points, max(points.size, 6)).astype(float).tolist())
    pieces = list(map(_with_text, coco.frPyObjects(flat, *size)))
    return union(pieces)


def from_spans(spans: Indices, size: Size) -> Rle:
    """The RLE of (k, 2) starts and ends of runs, as positions down the columns. They may overlap."""
    starts, ends = np.sort(spans[:, 0]), np.sort(spans[:, 1])
    overlapping = np.flatnonzero(starts[1:] <= ends[:-1])
    return _from_switches(np.append(np.delete(starts, overlapping + 1), np.delete(ends, overlapping)), size)


def union(rles: Sequence[Rle]) -> Rle:
    """Of one or more masks of one size."""
    return from_spans(np.concatenate(list(map(_spans, rles))), _size(rles[0]))


def difference(a: Rle, b: Rle) -> Rle:
    """The pixels of `a` that are not in `b`."""
    return _from_switches(np.append(_spans(union([a, b])), _spans(b)), _size(a))


def from_run_lengths(lengths: Indices, size: Size) -> Rle:
    """The RLE with these runs, COCO's uncompressed form. Raises ValueError unless they fill `size`."""
    pixels = size[0] * size[1]
    if not len(lengths) or lengths.min() < 0 or lengths.max() > pixels or lengths.sum() != pixels:
        raise ValueError(f"the runs do not add up to {size[1]} x {size[0]} pixels")
    return _from_switches(np.cumsum(lengths), size)


def run_lengths(counts: str) -> Indices:
    """The runs that a compressed `counts` stands for. Raises ValueError for any other text.

    pycocotools reads them only into a full-size array, and without a check.
    """
    codes = np.frombuffer(counts.encode(), np.uint8).astype(np.int64) - _FIRST_CHARACTER
    ends = np.flatnonzero(codes < _MORE) + 1
    digits = np.diff(ends, prepend=0)
    if not len(ends) or ends[-1] < len(codes) or (codes >> 6).any() or digits.max() > len(_SHIFTS):
        raise ValueError("the counts are not a compressed RLE")
    places = np.arange(len(codes)) - np.repeat(ends - digits, digits)
    lengths: Indices = np.add.reduceat((codes & _DIGIT) << _SHIFTS[places], ends - digits)
    lengths -= (codes[ends - 1] & _SIGN) << (_SHIFTS[digits - 1] + 1)
    lengths[1::2], lengths[2::2] = np.cumsum(lengths[1::2]), np.cumsum(lengths[2::2])
    return lengths


def _from_switches(switches: Indices, size: Size) -> Rle:
    """From the positions at which the mask changes, in any order. Two at one position cancel."""
    _check_size(size)
    height, width = map(int, size)
    positions, repeats = np.unique(switches, return_counts=True)
    positions = positions[(repeats % 2 == 1) & (positions < height * width)]
    lengths = np.diff(positions, prepend=0, append=height * width)
    return _with_text(coco.frPyObjects({"size": [height, width], "counts": lengths.tolist()}, height, width))


def _with_text(encoded: dict[str, Any]) -> Rle:
    return {"size": list(encoded["size"]), "counts": encoded["counts"].decode()}


def _size(rle: Rle) -> Size:
    return rle["size"][0], rle["size"][1]


def _check_size(size: Size) -> None:
    if int(size[0]) * int(size[1]) > _MOST_PIXELS:
        raise ValueError(f"a mask may have at most {_MOST_PIXELS:,} pixels, not {size[1]} x {size[0]}")


def _spans(rle: Rle) -> Indices:
    """The (k, 2) start and end of each run of the object."""
    switches = np.cumsum(run_lengths(rle["counts"]))
    spans = switches[: len(switches) // 2 * 2].reshape(-1, 2)
    return spans[spans[:, 0] < spans[:, 1]]


def _bounds(spans: Indices, height: int) -> tuple[int, int, int, int]:
    if not len(spans):
        return 0, 0, 0, 0
    columns, rows = np.divmod(spans - [0, 1], height)
    y0, y1 = (0, height) if (columns[:, 0] < columns[:, 1]).any() else (rows.min(), rows.max() + 1)
    return int(columns.min()), int(y0), int(columns.max()) + 1, int(y1)
