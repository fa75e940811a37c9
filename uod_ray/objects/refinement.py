"""From coarse masks to ones that follow the image's edges, by graph cuts (Boykov and Jolly, ICCV 2001)."""

import cv2
import maxflow
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from uod_ray import rle
from uod_ray.arrays import Boxes, Flags, Floats, Indices, Pixels, Size
from uod_ray.boxes import rescale

_SIDE = 160
"""A box is cut at no more than this size."""
_BINS, _ROUNDS = 12, 2
"""Of the colour histograms: the bins of a channel, and how often they are fitted."""
_LEVEL, _PRIOR, _SMOOTH = 0.45, 4.0, 0.1
"""Where a coarse mask turns to object, its weight against colour, and the weight of the outline."""


def draw_masks(
    pixels: Pixels, size: Size, boxes: Boxes, groups: Indices, coarse: NDArray[np.uint8]
) -> list[rle.Rle]:
    """A mask inside each box, in an image of `size`, of which `pixels` may be a smaller copy.

    The boxes come best first, and a mask does not depend on those after it. Objects of one group share no
    pixel, unless better ones have left none of a box.
    """
    masks, taken = dict[int, rle.Rle](), np.zeros(size, np.bool_)
    reduced = rescale(boxes, size, (pixels.shape[0], pixels.shape[1]))
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        for member in members.tolist():
            x0, y0, x1, y1 = boxes[member].tolist()
            free = ~taken[y0:y1, x0:x1]
            own = _enlarge(cut_out(pixels, reduced[member], coarse[member]), x1 - x0, y1 - y0)
            window = next(each for each in (own & free, free, own, ~own) if each.any())
            taken[y0:y1, x0:x1] |= window
            masks[member] = rle.encode_window(window, x0, y0, size)
        for x0, y0, x1, y1 in boxes[members]:
            taken[y0:y1, x0:x1] = False
    return [masks[member] for member in range(len(boxes))]


def cut_out(pixels: Pixels, box: Boxes, coarse: NDArray[np.uint8]) -> Flags:
    """The object's pixels in its box, at up to `_SIDE` pixels.

    A pixel's cost comes from the coarse mask and from its colour, as in GrabCut (Rother et al., 2004). The
    outline is cheap where the image has an edge.
    """
    x0, y0, x1, y1 = box.tolist()
    scale = min(1, _SIDE / max(x1 - x0, y1 - y0))
    width, height = max(1, round(scale * (x1 - x0))), max(1, round(scale * (y1 - y0)))
    crop = cv2.resize(pixels[y0:y1, x0:x1], (width, height), interpolation=cv2.INTER_AREA).astype(np.uint8)
    prior = cv2.resize(coarse.astype(np.float32) / 255, (width, height), interpolation=cv2.INTER_LINEAR)
    expected = _PRIOR * (prior - _LEVEL)

    margin, step = 2 + max(x1 - x0, y1 - y0) // 10, max(1, round(1 / scale))
    top, left = max(y0 - margin, 0), max(x0 - margin, 0)
    frame = np.ones(pixels[top : y1 + margin, left : x1 + margin].shape[:2], np.bool_)
    frame[y0 - top : y1 - top, x0 - left : x1 - left] = False
    around = pixels[top : y1 + margin : step, left : x1 + margin : step][frame[::step, ::step]]
    bins, outer = _bins(crop), np.bincount(_bins(around), minlength=_BINS**3)
    odds = expected
    for _ in range(_ROUNDS):
        odds = expected + _color_odds(bins, expit(odds), outer)

    graph, colors = maxflow.GraphFloat(), crop.astype(np.float32)
    nodes = graph.add_grid_nodes((height, width))
    for axis, towards in ((0, (2, 1)), (1, (1, 2))):
        jumps = np.square(np.diff(colors, axis=axis, append=colors.take([-1], axis))).sum(axis=-1)
        structure = np.zeros((3, 3))
        structure[towards] = 1
        costs = _SMOOTH * np.sqrt(width * height) * (0.05 + np.exp(-jumps / (2 * jumps.mean() + 1)))
        graph.add_grid_edges(nodes, costs, structure, symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(-odds, 0), np.maximum(odds, 0))
    graph.maxflow()
    return np.asarray(graph.get_grid_segments(nodes))


def _bins(colors: NDArray[np.uint8]) -> Indices:
    return np.asarray((colors.astype(np.int64) * _BINS // 256) @ [_BINS**2, _BINS, 1])


def _color_odds(bins: Indices, inside: Floats, outer: Indices) -> Floats:
    """The log ratio of the object's colour histogram to that of the rest of the box and its surroundings."""
    own = np.bincount(bins.ravel(), inside.ravel(), _BINS**3)
    rest = np.bincount(bins.ravel(), 1 - inside.ravel(), _BINS**3) + outer
    ratio = (own / (own.sum() + 1) + 2e-4) / (rest / (rest.sum() + 1) + 2e-4)
    return np.asarray(np.log(ratio)[bins], np.float32)


def _enlarge(mask: Flags, width: int, height: int) -> Flags:
    return np.asarray(cv2.resize(mask * np.uint8(255), (width, height), interpolation=cv2.INTER_LINEAR) > 127)
