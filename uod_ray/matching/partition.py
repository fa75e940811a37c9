"""Blocks of similar images and of equal size, by recursive balanced 2-means on their global descriptors."""

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices

_ROUNDS = 5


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
        return [np.sort(rows)]
    own, half = points[rows], len(sizes) // 2
    count, direction = sizes[:half].sum(), principal_axes(own, 1)[:, 0]
    for _ in range(_ROUNDS):
        order = np.argsort(own @ direction, kind="stable")
        direction = (_mean(own[order[count:]]) - _mean(own[order[:count]])).astype(np.float32)
    first, second = np.split(rows[order], [count])
    return _split(points, first, sizes[:half]) + _split(points, second, sizes[half:])


def _mean(points: Floats) -> Doubles:
    return np.asarray(points.mean(axis=0, dtype=np.float64))
