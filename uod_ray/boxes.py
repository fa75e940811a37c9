"""The geometry of boxes: IoU, non-maximum suppression (NMS), rescaling, and the paper's border filter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Doubles, Flags, Indices, Size

Corners = NDArray[Any]
"""(p, 4) boxes as `Boxes` lays them out, in whole or fractional pixels."""

MIN_IOU = 0.5
"""From this IoU on, a box has found a labelled object."""
_MARGIN = 0.01  # of the image's width and height
_NMS_BATCH = 64


def border_filter(boxes: Boxes, size: Size) -> Flags:
    """Flag the (p, 4) boxes that are clear of the image's border, or that cover the whole image.

    A box that touches only some sides is mostly background. One of a single row or column has no shape.
    """
    height, width = size
    extent = np.array([width, height])
    first, last = boxes[:, :2] + 1, boxes[:, 2:]  # pixels counted from 1, as the method states its margins
    near, far = _MARGIN * extent, (1 - _MARGIN) * extent
    clear = ((first > near) & (last < far)).all(axis=1)
    # In an image under 100 pixels the margin is less than one, and the first pixel counts as reaching it.
    whole = ((first <= np.maximum(near, 1)) & (last >= far)).all(axis=1)
    keep: Flags = (clear | whole) & (last > first).all(axis=1)
    return keep


def rescale(boxes: Corners, source: Size, target: Size) -> Boxes:
    """The same boxes in an image of another size, none of them empty."""
    limits = np.array(target[::-1])
    corners = np.floor(boxes * np.tile(limits / source[::-1], 2) + 0.5)
    starts = np.minimum(corners[:, :2], limits - 1)
    return np.hstack([starts, np.maximum(corners[:, 2:], starts + 1)]).astype(np.int32)


def as_fractions(boxes: Corners, size: Size) -> Doubles:
    """The boxes as shares of their image's width and height. `rescale` from the size (1, 1) undoes it."""
    return np.asarray(boxes / (size[::-1] * 2), np.float64)


def scatter(boxes: Boxes, size: Size, count: int, rng: np.random.Generator) -> Boxes:
    """`count` windows, each as large as a random one of `boxes`, at random places in the image."""
    sides = rng.choice(boxes[:, 2:] - boxes[:, :2], count)
    starts = rng.integers(np.array(size[::-1]) - sides + 1)
    return np.hstack([starts, starts + sides]).astype(np.int32)


def box_areas(boxes: Corners) -> Doubles:
    """The (p,) areas of (p, 4) boxes."""
    return np.asarray(np.multiply(boxes[:, 2] - boxes[:, 0], boxes[:, 3] - boxes[:, 1], dtype=np.float64))


def box_intersections(a: Corners, b: Corners) -> Doubles:
    """The (len(a), len(b)) areas that the boxes share."""
    return paired_intersections(a[:, None], b)


def paired_intersections(a: Corners, b: Corners) -> Doubles:
    """The area that each box of `a` shares with its counterpart in `b`. They broadcast."""
    widths = np.minimum(a[..., 2], b[..., 2]) - np.maximum(a[..., 0], b[..., 0])
    heights = np.minimum(a[..., 3], b[..., 3]) - np.maximum(a[..., 1], b[..., 1])
    return np.asarray(np.multiply(np.maximum(widths, 0), np.maximum(heights, 0), dtype=np.float64))


def box_iou(a: Corners, b: Corners) -> Doubles:
    """The (len(a), len(b)) intersections over union; 0 between empty boxes."""
    shared = box_intersections(a, b)
    return _ratio(shared, box_areas(a)[:, None] + box_areas(b) - shared)


def paired_iou(a: Corners, b: Corners) -> Doubles:
    """The IoU of each box of `a` with its counterpart in `b`."""
    shared = paired_intersections(a, b)
    return _ratio(shared, box_areas(a) + box_areas(b) - shared)


def box_ioa(a: Corners, b: Corners) -> Doubles:
    """The (len(a), len(b)) intersections over area: the share of each box of `a` inside each box of `b`."""
    return _ratio(box_intersections(a, b), box_areas(a)[:, None])


def nms(
    boxes: Corners, scores: NDArray[np.floating], max_iou: float, count: int, strong: float = np.inf
) -> Indices:
    """Greedy NMS: up to `count` boxes, best first, none above `max_iou` with a better one.

    Boxes that score `strong` or more go on beyond `count`.
    """
    order, kept = np.argsort(-scores, kind="stable").tolist(), list[int]()
    for start in range(0, len(order), _NMS_BATCH):
        batch = order[start : start + _NMS_BATCH]
        overlaps = box_iou(boxes[kept + batch], boxes[batch]) > max_iou
        suppressed = np.asarray(overlaps[: len(kept)].any(axis=0))
        for at, (box, overlapping) in enumerate(zip(batch, overlaps[len(kept) :], strict=True)):
            if len(kept) >= count and scores[box] < strong:
                return np.array(kept, np.int64)
            if not suppressed[at]:
                kept.append(box)
                suppressed |= overlapping
    return np.array(kept, np.int64)


def _ratio(part: Doubles, whole: Doubles) -> Doubles:
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))
