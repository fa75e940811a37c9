"""Exact k nearest neighbours (kNN) by global descriptor: which pairs of images are worth matching.

A float32 matrix product rules out nearly every candidate. The few within its rounding error of the k-th
distance are measured again in float64, so the result is that of a float64 search.
"""

from typing import Protocol

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, Indices
from uod_ray.jit import kernel

_COLUMNS = 1024


class Matrix(Protocol):
    """An (n, d) array, or whatever gives out blocks of its rows."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


def nearest(descriptors: Matrix, rows: range, count: int) -> Indices:
    """The `count` nearest other images of each image in `rows`, nearest first, as (len(rows), count).

    `rows` are consecutive. Distances are Euclidean. Of equally near images the earlier comes first.
    """
    if not 0 < count < len(descriptors):
        raise ValueError(f"expected a count from 1 to {len(descriptors) - 1}, not {count}")
    own = np.array(rows, np.int64)
    queries = np.array(descriptors[rows.start : rows.stop], np.float32)
    # Twice the most by which a float32 dot product can be off, for a candidate of length 1.
    errors = np.linalg.norm(queries.astype(np.float64), axis=1) * (queries.shape[1] + 2) * 2.0**-23
    best, distances = np.zeros((len(own), count), np.int64), np.full((len(own), count), np.inf)
    for start in range(0, len(descriptors), _COLUMNS):
        block = np.array(descriptors[start : start + _COLUMNS], np.float32)
        squares = np.einsum("ij,ij->i", block, block, dtype=np.float64)
        slack = errors * np.sqrt(squares.max())
        _insert(queries, own, block, start, squares, queries @ block.T, slack, best, distances)
    return best


@kernel()
def _insert(
    queries: Floats,
    own: Indices,
    block: Floats,
    start: int,
    squares: Doubles,
    products: Floats,
    slack: Doubles,
    best: Indices,
    distances: Doubles,
) -> None:
    """Put the block's images into each query's sorted `best` and `distances`, where they belong.

    A query's own squared length is the same for all its candidates, and is left out.
    """
    last = best.shape[1] - 1
    for row in range(len(queries)):
        limit = distances[row, last] + slack[row]
        for column in range(len(block)):
            if squares[column] - 2.0 * products[row, column] > limit or start + column == own[row]:
                continue
            product = 0.0
            for axis in range(block.shape[1]):
                product += np.float64(queries[row, axis]) * np.float64(block[column, axis])
            distance, place = squares[column] - 2.0 * product, last
            if distance >= distances[row, last]:
                continue
            while place and distances[row, place - 1] > distance:
                best[row, place], distances[row, place] = best[row, place - 1], distances[row, place - 1]
                place -= 1
            best[row, place], distances[row, place] = start + column, distance
            limit = distances[row, last] + slack[row]


def unordered_pairs(neighbors: Indices) -> tuple[Indices, Flags]:
    """From (n, count) neighbours to the sorted (P, 2) pairs i < j, and whether i chose j and j chose i."""
    n, count = neighbors.shape
    chooser, chosen = np.repeat(np.arange(n), count), neighbors.ravel()
    codes = np.minimum(chooser, chosen) * n + np.maximum(chooser, chosen)
    codes, pair = np.unique(codes, return_inverse=True)
    directions = np.zeros((len(codes), 2), bool)
    directions[pair, (chooser > chosen).astype(int)] = True
    return np.stack(np.divmod(codes, n), axis=1), directions
