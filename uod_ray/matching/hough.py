"""Probabilistic Hough matching, PHM (Cho et al., CVPR 2015): appearance times geometric consistency.

The match of box k to box m votes in a 3-D accumulator, for its translation (where it sends the bottom right
corner of k's image) and its change of scale. Its score is its appearance similarity times its smoothed bin.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Doubles, Floats, Indices, Size
from uod_ray.jit import kernel
from uod_ray.matching.appearance import Appearance, band_products
from uod_ray.matching.scratch import Scratch

_PLACES = 8000  # bins at each scale, if that leaves them _LEAST_SIDE pixels wide
_LEAST_SIDE = 5
_SCALES = 20  # bins over _OCTAVES of the ratio of areas, centred on equal areas
_OCTAVES = 8
_ASPECT_FACTOR = 2  # boxes whose aspect ratios differ this much do not match
_RADIUS = 2
_GAUSSIAN = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / (2.5 / 2.354)) ** 2)
_TAPS = tuple((_GAUSSIAN / _GAUSSIAN.sum()).astype(np.float32))

_BLOCK_ROWS = 32  # of appearance similarities at a time, so that they stay in cache

Bins = NDArray[np.uint32]


class Grid(NamedTuple):
    """The layout of one image's Hough accumulator, a flat array by scale, row and column.

    Empty bins after each row and each scale, and a margin at both ends, spare the smoothing any edge cases.
    """

    columns: int
    rows: int
    row_stride: int
    scale_stride: int
    margin: int
    length: int


class Geometry(NamedTuple):
    """What the votes need to know of an image's boxes."""

    grid: Grid
    aspects: Doubles
    """Ascending. Boxes one pixel wide or high have none: they come last and match nothing."""
    terms: Floats
    """(7, len(aspects)), the rows named below. A vote's bin is affine in these."""


_REACH_X, _REACH_Y, _CENTRE_X, _CENTRE_Y, _HALF_X, _HALF_Y, _SCALE = range(7)


class Side(NamedTuple):
    """One of the two images of a pair."""

    geometry: Geometry
    appearance: Appearance


class Matches(NamedTuple):
    """A (p_a, p_b) CSR matrix: row k is `starts[k]:starts[k + 1]` of the other two arrays."""

    starts: Indices
    columns: NDArray[np.uint16]
    scores: Floats


def aspect_ratios(boxes: Boxes) -> Doubles:
    """Width over height between the centres of the outermost pixels; infinite if either is 0."""
    width, height = boxes[:, 2] - boxes[:, 0] - 1, boxes[:, 3] - boxes[:, 1] - 1
    ratios = np.full(len(boxes), np.inf)
    np.divide(width, height, out=ratios, where=(width > 0) & (height > 0))
    return ratios


def measure(boxes: Boxes, size: Size) -> Geometry:
    """The geometry of boxes that are sorted by `aspect_ratios`, in an image of `size`."""
    aspects = aspect_ratios(boxes)
    if (aspects[1:] < aspects[:-1]).any():
        raise ValueError("boxes must be sorted by aspect ratio")
    aspects = aspects[: np.searchsorted(aspects, np.inf)]
    corners = np.ascontiguousarray(boxes[: len(aspects)].T, np.float64)
    first, last = corners[:2] + 1, corners[2:]
    centre, half = (first + last) / 2, (last - first) / 2
    grid = _grid_over(size)
    extent = np.array([[size[1]], [size[0]]], np.float64)
    # Raised by the most that float32 can lose in a vote, so that one on a bin's edge is not rounded below it.
    bins_per_pixel = np.array([[grid.columns], [grid.rows]]) / (2 * extent - 1) * (1 + 2**-22)
    # Multiples of 2^-16 subtract exactly, which areas in a ratio of 4 need: they lie on the edge of a bin.
    scale = np.round(np.log2(half[0] * half[1]) * (_SCALES / _OCTAVES) * 2**16) / 2**16
    terms = [(extent - centre) / half, (centre - 1) * bins_per_pixel, half * bins_per_pixel, scale]
    return Geometry(grid, aspects, np.vstack(terms, dtype=np.float32))


def _grid_over(size: Size) -> Grid:
    height, width = map(int, size)
    side = max(math.sqrt(4 * width * height / _PLACES), _LEAST_SIDE)
    columns, rows = (max(math.floor(2 * extent / side + 0.5), 1) for extent in (width, height))
    row_stride = columns + _RADIUS
    scale_stride = row_stride * (rows + _RADIUS)
    margin = _RADIUS * scale_stride
    return Grid(columns, rows, row_stride, scale_stride, margin, _SCALES * scale_stride + 2 * margin)


class _Votes(NamedTuple):
    """The matches of positive appearance that vote inside either grid, in CSR order as in `Matches`."""

    starts: Indices
    columns: NDArray[np.uint16]
    appearance: Floats
    forward: Bins
    """In the grid of b."""
    backward: Bins
    """In the grid of a."""


def hough_scores(a: Side, b: Side, weights: tuple[float, float], scratch: Scratch) -> Matches:
    """`weights[0]` times the scores from a to b, plus `weights[1]` times those from b to a.

    The result lies in `scratch`. It has a row for each of a's boxes that has an aspect ratio.
    """
    votes = _collect(a, b, scratch)
    scores = scratch.array("scores", np.float32, len(votes.columns))
    scores.fill(0)

    accumulator = _accumulate(b.geometry.grid, votes.starts, votes.forward, votes.appearance, scratch)
    _add_scores(accumulator, votes.forward, votes.appearance, np.float32(weights[0]), scores)

    by_column = scratch.array("by column", np.uint32, 2 * len(scores)).reshape(-1, 2)
    starts = _sort_by_column(votes, len(b.geometry.aspects), by_column)
    accumulator = _accumulate(
        a.geometry.grid, starts, by_column[:, 0], by_column[:, 1].view(np.float32), scratch
    )
    _add_scores(accumulator, votes.backward, votes.appearance, np.float32(weights[1]), scores)
    return Matches(votes.starts, votes.columns, scores)


def _collect(a: Side, b: Side, scratch: Scratch) -> _Votes:
    aspects_a, aspects_b = a.geometry.aspects, b.geometry.aspects
    band_starts = np.searchsorted(aspects_b, aspects_a / _ASPECT_FACTOR, side="right")
    band_stops = np.searchsorted(aspects_b, aspects_a * _ASPECT_FACTOR, side="left")
    room = int((band_stops - band_starts).sum())
    votes = _Votes(
        np.zeros(len(aspects_a) + 1, np.int64),
        scratch.array("columns", np.uint16, room),
        scratch.array("appearance", np.float32, room),
        scratch.array("forward", np.uint32, room),
        scratch.array("backward", np.uint32, room),
    )
    products = scratch.array("products", np.float32, _BLOCK_ROWS * len(b.appearance.steps))
    products = products.reshape(_BLOCK_ROWS, -1)
    for first in range(0, len(aspects_a), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        band = np.array((band_starts[rows], band_stops[rows]))
        band_products(a.appearance, b.appearance, band, first, products)
        _cast_votes(a.geometry, b.geometry, band, first, products, votes)
    starts, columns, appearance, forward, backward = votes
    end = starts[-1]
    return _Votes(starts, columns[:end], appearance[:end], forward[:end], backward[:end])


def _accumulate(grid: Grid, starts: Indices, bins: Bins, appearance: Floats, scratch: Scratch) -> Floats:
    """The smoothed accumulator of one direction. Bin 0 stands for outside the grid, and is empty."""
    votes = scratch.array("votes", np.float32, grid.length)
    smoothed = scratch.array("smoothed", np.float32, grid.length)
    votes.fill(0)
    _vote(starts, bins, appearance, votes)
    votes[0] = smoothed[: grid.margin] = smoothed[-grid.margin :] = 0
    _smooth(votes, smoothed, grid.margin, grid.scale_stride)
    _smooth(smoothed, votes, grid.margin, grid.row_stride)
    _smooth(votes, smoothed, grid.margin, 1)
    return smoothed


@kernel(inline="always")
def _bin(source: Floats, k: int, target: Floats, m: int, grid: Grid) -> np.int32:
    """Where the match of the source's box k to the target's box m votes; 0 if outside the grid."""
    x = target[_CENTRE_X, m] + target[_HALF_X, m] * source[_REACH_X, k]
    y = target[_CENTRE_Y, m] + target[_HALF_Y, m] * source[_REACH_Y, k]
    z = target[_SCALE, m] - source[_SCALE, k] + np.float32(_SCALES / 2)
    inside = (x >= 0) & (x < np.float32(grid.columns)) & (y >= 0) & (y < np.float32(grid.rows))
    inside &= (z >= 0) & (z < np.float32(_SCALES))
    # Whole numbers this small are exact in float32, which keeps the loop in one vector type.
    index = np.floor(z) * np.float32(grid.scale_stride) + np.floor(y) * np.float32(grid.row_stride)
    index += np.floor(x) + np.float32(grid.margin)
    return np.int32(index if inside else np.float32(0))


@kernel()
def _cast_votes(a: Geometry, b: Geometry, band: Indices, first: int, products: Floats, votes: _Votes) -> None:
    """Append the rows from `first` on. `band` and `products` are those of `band_products`."""
    starts, columns, appearance, forward, backward = votes
    bins_ab, bins_ba = np.empty(len(b.aspects), np.int32), np.empty(len(b.aspects), np.int32)
    counts, kept = np.empty(len(b.aspects), np.uint32), np.empty(len(b.aspects), np.uint32)
    terms_a, terms_b, grid_a, grid_b = a.terms, b.terms, a.grid, b.grid
    for row in range(band.shape[1]):
        # Unsigned indices need no test for a negative value, which would stop these loops vectorising.
        k, start, stop = first + row, np.uint64(band[0, row]), np.uint64(band[1, row])
        for m in range(start, stop):
            bins_ab[m] = _bin(terms_a, k, terms_b, m, grid_b)
        for m in range(start, stop):
            bins_ba[m] = _bin(terms_b, m, terms_a, k, grid_a)
        for m in range(start, stop):
            counts[m] = (products[row, m] > 0) & ((bins_ab[m] | bins_ba[m]) != 0)
        # Which matches count is unpredictable: write them all, and advance only past those that do.
        found = np.uint64(0)
        for m in range(stop - start):
            kept[found] = start + m
            found += counts[start + m]
        end = np.uint64(starts[k])
        for i in range(found):
            m = kept[i]
            columns[end + i], appearance[end + i] = m, products[row, m]
            forward[end + i], backward[end + i] = bins_ab[m], bins_ba[m]
        starts[k + 1] = end + found


@kernel()
def _sort_by_column(votes: _Votes, count: int, out: NDArray[np.uint32]) -> Indices:
    """Counting-sort the backward votes by column (CSR to CSC) into `out`. Returns the columns' starts.

    A row of `out` is a bin and the bits of an appearance: side by side, they cost one cache miss, not two.
    """
    columns, bins, appearance = votes.columns, votes.backward, votes.appearance.view(np.uint32)
    ends = np.zeros(count, np.uint32)
    for m in columns:
        ends[m] += 1
    starts = np.zeros(count + 1, np.int64)
    for m in range(count):
        starts[m + 1] = starts[m] + ends[m]
        ends[m] = starts[m]
    for i, m in enumerate(columns):
        place = ends[m]
        ends[m] = place + 1
        out[place, 0], out[place, 1] = bins[i], appearance[i]
    return starts


@kernel()
def _vote(starts: Indices, bins: Bins, appearance: Floats, votes: Floats) -> None:
    """Add to each bin the largest appearance that each box has there."""
    raised = np.empty(2**16, np.float32)  # columns are 16-bit, so no box has more matches
    for box in range(len(starts) - 1):
        start, count = np.uint64(starts[box]), np.uint64(starts[box + 1] - starts[box])
        # Each of the box's votes is added to what the bin held before the box, and the largest sum stays.
        for i in range(count):
            raised[i] = votes[bins[start + i]] + appearance[start + i]
        for i in range(count):
            votes[bins[start + i]] = max(votes[bins[start + i]], raised[i])


@kernel()
def _smooth(votes: Floats, out: Floats, margin: int, stride: int) -> None:
    """Convolve all but the margins with the Gaussian, along the axis whose bins are `stride` apart."""
    first = margin - _RADIUS * stride
    for i in range(len(votes) - 2 * margin):
        total = np.float32(0)
        for tap in range(2 * _RADIUS + 1):
            total += _TAPS[tap] * votes[np.uint64(first + tap * stride + i)]
        out[np.uint64(margin + i)] = total


@kernel()
def _add_scores(
    accumulator: Floats, bins: Bins, appearance: Floats, weight: np.float32, scores: Floats
) -> None:
    for i in range(len(scores)):
        scores[i] += weight * appearance[i] * accumulator[bins[i]]
