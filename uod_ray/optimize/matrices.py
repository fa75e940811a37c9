"""From a user's score matrices, one for each pair of images, to a `Problem`. Every fault is named."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from uod_ray.arrays import Indices
from uod_ray.errors import InputError
from uod_ray.optimize.problem import Problem

MOST_REGIONS = 2**16 - 1
"""A `Problem` numbers an image's regions in 16 bits."""
MOST_IMAGES = 10_000_000

Pair = tuple[int, int]


@dataclass(frozen=True)
class Matrices:
    """Score matrices that have been checked. The user's own are neither copied nor changed."""

    given: dict[Pair, Any]
    sizes: Indices
    """The number of regions of each image. It is 0 for an image that is in no pair."""
    problem: Problem
    """An image that is in no pair has one region here, without scores."""
    exponent: int
    """The problem's scores are the user's divided by 2^exponent, so that any scale fits float32."""

    def total(self, i: int, j: int, regions_i: Indices, regions_j: Indices) -> float:
        """The sum of the scores between some regions of two images, in the user's precision and scale."""
        if (i, j) not in self.given:
            return self.total(j, i, regions_j, regions_i)
        matrix = self.given[i, j]
        if sparse.issparse(matrix):
            return float(_positive_scores((i, j), matrix)[regions_i][:, regions_j].sum())
        return float(np.asarray(matrix)[np.ix_(regions_i, regions_j)].sum(dtype=np.float64))


def read_matrices(scores: object) -> Matrices:
    """Check a mapping from (i, j) to a dense or sparse (p_i, p_j) matrix. Raises InputError."""
    given = _by_pair(scores)
    sizes = np.zeros(1 + max(map(max, given)), np.int64)
    largest, counts = 0.0, {}
    # Two passes, so that only one matrix at a time is held in float64.
    for pair, matrix in given.items():
        positive = _positive_scores(pair, matrix)
        for image, size in zip(pair, positive.shape, strict=True):
            if sizes[image] not in (0, size):
                raise InputError(
                    f"scores[{pair}] has the shape {positive.shape}, "
                    f"but image {image} has {sizes[image]} regions in another matrix"
                )
            sizes[image] = size
        largest = max(largest, float(positive.data.max(initial=0)))
        counts[pair] = positive.nnz
    if not math.isfinite(8 * largest * sum(counts.values())):
        raise InputError(f"scores as large as {largest:g} cannot be added up: scale them down")
    exponent = math.frexp(largest)[1]
    return Matrices(given, sizes, _problem(given, counts, sizes, exponent), exponent)


def _by_pair(scores: object) -> dict[Pair, Any]:
    if not isinstance(scores, Mapping):
        raise InputError(
            f"scores must map pairs of images (i, j) to matrices, not be {type(scores).__name__}"
        )
    if not scores:
        raise InputError("scores holds no pair of images")
    given: dict[Pair, Any] = {}
    for key, matrix in scores.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(map(_is_image_number, key))):
            raise InputError(
                f"scores has the key {key!r}: a key must be a pair (i, j) of image numbers, "
                f"from 0 to {MOST_IMAGES - 1:,}"
            )
        i, j = map(int, key)
        if i == j:
            raise InputError(f"scores has the key {(i, j)}: an image cannot be matched with itself")
        if (j, i) in given:
            raise InputError(f"scores has both {(j, i)} and {(i, j)}: one matrix serves both directions")
        given[i, j] = matrix
    return given


def _is_image_number(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 0 <= int(value) < MOST_IMAGES


def _positive_scores(pair: Pair, matrix: Any) -> sparse.csr_array:
    """A float64 copy without zeros. Entries that a sparse matrix repeats are added up, as in SciPy."""
    name = f"scores[{pair}]"
    if np.ma.is_masked(matrix):
        raise InputError(f"{name} has masked entries: fill them with 0")
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{name} is not a matrix of numbers: {error}") from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has the shape {matrix.shape}")
    if not 1 <= min(matrix.shape) <= max(matrix.shape) <= MOST_REGIONS:
        raise InputError(f"{name} has the shape {matrix.shape}: an image needs 1 to {MOST_REGIONS:,} regions")
    try:
        # COO checks the indices, which the other sparse formats and our kernels take on trust.
        positive = sparse.coo_array(matrix.astype(np.float64)).tocsr()
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix: {error}") from None
    if not np.isfinite(positive.data).all():
        raise InputError(f"{name} holds NaN or infinity")
    if (positive.data < 0).any():
        raise InputError(f"{name} holds the negative score {positive.data.min():g}: clip the scores at 0")
    positive.eliminate_zeros()
    return positive


def _problem(given: dict[Pair, Any], counts: dict[Pair, int], sizes: Indices, exponent: int) -> Problem:
    keys = sorted(given, key=sorted)
    starts = np.cumsum([0, *(counts[key] for key in keys)])
    rows, columns = np.empty((2, starts[-1]), np.uint16)
    scores = np.empty(starts[-1], np.float32)
    for place, (i, j) in enumerate(keys):
        positive = _positive_scores((i, j), given[i, j])
        entries = (positive if i < j else positive.T.tocsr()).tocoo()
        order = np.argsort(-entries.data, kind="stable")
        own = slice(starts[place], starts[place + 1])
        rows[own] = entries.row[order]
        columns[own] = entries.col[order]
        # A score too small to count beside the largest must still be positive.
        scores[own] = np.maximum(np.ldexp(entries.data[order], -exponent), 2.0**-100)
    offsets = np.concatenate([[0], np.cumsum(np.maximum(sizes, 1))])
    pairs = np.sort(np.array(keys, np.int64), axis=1)
    return Problem(offsets, pairs, np.ones(pairs.shape, np.bool_), starts, rows, columns, scores)
