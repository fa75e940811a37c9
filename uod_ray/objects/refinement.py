"""From coarse masks to ones that follow the image's edges, by graph cuts (Boykov and Jolly, ICCV 2001)."""

import cv2
import maxflow
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from uod_ray import rle
from uod_ray.arrays import Boxes, Flags, Floats, Indices, Pixels, Size
from uod_ray.boxes import rescale
from uod_ray.objects.distinct import distinct_masks
from uod_ray.parameters.objects import MaskParameters

LONGEST_SIDE = 2048
"""Outlines follow the edges of a copy of at most this size."""


def draw_masks(
    pixels: Pixels,
    size: Size,
    boxes: Boxes,
    groups: Indices,
    coarse: NDArray[np.uint8],
    parameters: MaskParameters,
) -> list[rle.Rle]:
    """`distinct_masks` in an image of `size`, of which `pixels` may be a smaller copy."""
    reduced = rescale(boxes, size, (pixels.shape[0], pixels.shape[1]))

    def draw(row: int) -> Flags:
        x0, y0, x1, y1 = boxes[row].tolist()
        return _enlarge(cut_out(pixels, reduced[row], coarse[row], parameters), x1 - x0, y1 - y0)

    return distinct_masks(size, boxes, groups, draw)


def cut_out(pixels: Pixels, box: Boxes, coarse: NDArray[np.uint8], parameters: MaskParameters) -> Flags:
    """The object's pixels in its box, at up to `parameters.side` pixels.

    A pixel's cost comes from the coarse mask and from its colour, as in GrabCut (Rother et al., 2004). The
    outline is cheap where the image has an edge.
    """
    x0, y0, x1, y1 = box.tolist()
    scale = min(1, parameters.side / max(x1 - x0, y1 - y0))
    width, height = max(1, round(scale * (x1 - x0))), max(1, round(scale * (y1 - y0)))
    crop = cv2.resize(pixels[y0:y1, x0:x1], (width, height), interpolation=cv2.INTER_AREA).astype(np.uint8)
    prior = cv2.resize(coarse.astype(np.float32) / 255, (width, height), interpolation=cv2.INTER_LINEAR)
    expected = parameters.prior * (prior - parameters.level)

    margin, step = 2 + max(x1 - x0, y1 - y0) // 10, max(1, round(1 / scale))
    top, left = max(y0 - margin, 0), max(x0 - margin, 0)
    frame = np.ones(pixels[top : y1 + margin, left : x1 + margin].shape[:2], np.bool_)
    frame[y0 - top : y1 - top, x0 - left : x1 - left] = False
    around = pixels[top : y1 + margin : step, left : x1 + margin : step][frame[::step, ::step]]
    bins = _bins(crop, parameters.bins)
    outer = np.bincount(_bins(around, parameters.bins), minlength=parameters.bins**3)
    odds = expected
    for _ in range(parameters.rounds):
        odds = expected + _color_odds(bins, expit(odds), outer)

    graph, colors = maxflow.GraphFloat(), crop.astype(np.float32)
    nodes = graph.add_grid_nodes((height, width))
    for axis, towards in ((0, (2, 1)), (1, (1, 2))):
        jumps = np.square(np.diff(colors, axis=axis, append=colors.take([-1], axis))).sum(axis=-1)
        structure = np.zeros((3, 3))
        structure[towards] = 1
        flatness = parameters.least_cost + np.exp(-jumps / (2 * jumps.mean() + 1))
        costs = parameters.smoothness * np.sqrt(width * height) * flatness
        graph.add_grid_edges(nodes, costs, structure, symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(-odds, 0), np.maximum(odds, 0))
    graph.maxflow()
    return np.asarray(graph.get_grid_segments(nodes))


def _bins(colors: NDArray[np.uint8], count: int) -> Indices:
    return np.asarray((colors.astype(np.int64) * count // 256) @ [count**2, count, 1])


def _color_odds(bins: Indices, inside: Floats, outer: Indices) -> Floats:
    """The log ratio of the object's colour histogram to that of the rest of the box and its surroundings."""
    own = np.bincount(bins.ravel(), inside.ravel(), len(outer))
    rest = np.bincount(bins.ravel(), 1 - inside.ravel(), len(outer)) + outer
    ratio = (own / (own.sum() + 1) + 2e-4) / (rest / (rest.sum() + 1) + 2e-4)
    return np.asarray(np.log(ratio)[bins], np.float32)


def _enlarge(mask: Flags, width: int, height: int) -> Flags:
    return np.asarray(cv2.resize(mask * np.uint8(255), (width, height), interpolation=cv2.INTER_LINEAR) > 127)
