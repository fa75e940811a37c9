"""Blocks of similar images and of equal size, by recursive bisection of their global descriptors.

A plane through the middle cuts some kinds of image in two. So each cut is then moved to where it parts
few neighbours, on the kNN graph of a sample.
"""

import numpy as np
from scipy.sparse import csr_array

from uod_ray.arrays import Doubles, Flags, Floats, Indices
from uod_ray.matching.neighbors import nearest

_SAMPLE, _ROWS_AT_ONCE = 2048, 2048
_ROUNDS, _NEIGHBORS, _HOPS = 5, 10, 3


def principal_axes(descriptors: Floats, count: int) -> Floats:
    """(d, at most `count`): the directions in which (m, d) descriptors vary most."""
    centered = descriptors.astype(np.float64) - descriptors.mean(axis=0)
    return np.asarray(np.linalg.eigh(centered.T @ centered)[1][:, : -count - 1 : -1], np.float32)


def partition(points: Floats, blocks: int) -> list[Indices]:
    """The sorted rows of each block. Their sizes differ by at most one."""
    if not 0 < blocks <= len(points):
        raise ValueError(f"expected 1 to {len(points)} blocks, got {blocks}")
    sizes = np.diff(np.arange(blocks + 1) * len(points) // blocks)
    return _split(points, np.arange(len(points)), sizes)


def _split(points: Floats, rows: Indices, sizes: Indices) -> list[Indices]:
    if len(sizes) == 1:
        return [rows]
    half, sample = len(sizes) // 2, points[rows[:: -(-len(rows) // _SAMPLE)]]
    count = sizes[:half].sum()
    in_first = max(1, count * len(sample) // len(rows))
    direction = _two_means(sample, in_first)
    leanings = _leanings(sample, sample @ direction, in_first)
    # A row leans as the sample's nearest does. The plane decides among equals.
    offsets, own, heights = np.square(sample).sum(axis=1) / 2, np.empty(len(rows)), np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = points[rows[part := slice(start, start + _ROWS_AT_ONCE)]]
        own[part], heights[part] = leanings[(some @ sample.T - offsets).argmax(axis=1)], some @ direction
    later = _is_later(np.lexsort((heights, own)), count)
    return _split(points, rows[~later], sizes[:half]) + _split(points, rows[later], sizes[half:])


def _two_means(points: Floats, count: int) -> Floats:
    """The direction from the mean of a first part, of `count` points, to that of the others."""
    direction = principal_axes(points, 1)[:, 0]
    for _ in range(_ROUNDS):
        later = _is_later(np.argsort(points @ direction, kind="stable"), count)
        direction = points[later].mean(axis=0) - points[~later].mean(axis=0)
    return direction


def _leanings(points: Floats, heights: Floats, count: int) -> Doubles:
    """For each point, the chance that a short walk among neighbours ends in the second part.

    The first part starts as the `count` lowest points, and then is those that lean least.
    """
    total, neighbors = len(points), nearest(points, range(len(points)), min(_NEIGHBORS, len(points) - 1))
    choosers = np.repeat(np.arange(total), neighbors.shape[1])
    graph = csr_array((np.ones(neighbors.size), (choosers, neighbors.ravel())), (total, total))
    graph += graph.T
    leanings, degrees = np.zeros(total), graph.sum(axis=1)
    for _ in range(_ROUNDS):
        leanings = _is_later(np.lexsort((heights, leanings)), count).astype(np.float64)
        for _ in range(_HOPS):
            leanings = graph @ leanings / degrees
    return leanings


def _is_later(order: Indices, count: int) -> Flags:
    """Whether each point comes after the first `count` of `order`."""
    later = np.ones(len(order), bool)
    later[order[:count]] = False
    return later
