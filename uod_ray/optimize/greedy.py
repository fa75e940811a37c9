"""Greedy block coordinate ascent, which also rounds the relaxed solution (Vo et al., CVPR 2019, section 2.5).

Once an image has chosen its regions, few of a pair's scores involve them. SIMD comparisons find those
quickly enough that the scores need no index by region, which would double their memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Flags, Floats, Indices
from uod_ray.jit import kernel
from uod_ray.optimize.problem import Packed, Problem, read_only

PASSES = 11
"""One pass rounds the start, and up to ten more improve on it."""

Regions = NDArray[np.uint16]
"""Regions, counted within their image."""
Marks = NDArray[np.uint8]
"""A 0 or 1 for each score of a pair, and zeros up to a multiple of 64."""


@dataclass(frozen=True)
class GreedySolution:
    """Regions `x` and edges `e` (P, 2) that meet the cardinality constraints, and their objective."""

    x: Flags
    e: Flags
    chosen: Regions
    """(n, count). The same regions as `x`. An image with too few repeats them."""
    objective: float


@dataclass(frozen=True)
class GreedyIndex:
    """The pairs of each image, in CSR form. Image i has `ends[starts[i]:starts[i + 1]]`.

    An end is `2 * pair + side`: the place of the image in `pairs`, and of its edge in e, both flattened.
    """

    starts: Indices
    ends: Indices


def greedy_index(problem: Problem) -> GreedyIndex:
    """List each image's pairs, once for all runs."""
    images = problem.pairs.ravel()
    counts = np.bincount(images, minlength=problem.images)
    return GreedyIndex(np.concatenate([[0], np.cumsum(counts)]), np.argsort(images, kind="stable"))


def ensemble_bytes(scores: int, regions: int, tasks: int) -> int:
    """The memory of one shared problem and start, and of `tasks` simultaneous calls of `greedy_runs`."""
    return 8 * scores + 4 * regions + tasks * 32 * regions


def unrelaxed_start(regions: int, directions: Flags) -> tuple[Floats, Floats]:
    """The x and e from which ascent starts without the relaxation: all ones."""
    return np.ones(regions, np.float32), directions.astype(np.float32)


def greedy_runs(
    problem: Problem,
    x: Floats,
    e: Floats,
    nu: int,
    tau: int,
    seeds: Sequence[Sequence[int]],
    index: GreedyIndex | None = None,
) -> list[GreedySolution]:
    """Round `x` and `e` (P, 2) and ascend from there, once for each seed, visiting images in its order.

    Each image ends with `nu` regions and `tau` neighbours, or with all that it has.
    """
    problem.check_shapes(x, e)
    if nu < 1 or tau < 1:
        raise ValueError(f"nu and tau must be at least 1, not {nu} and {tau}")
    index = index or greedy_index(problem)
    return [_ascend(problem, index, x, e, nu, tau, np.random.default_rng(seed)) for seed in seeds]


def pair_scores(problem: Problem, chosen: Indices | Regions) -> Doubles:
    """x_i' S_ij x_j of each pair, (P,), given each image's regions (n, count), counted within it."""
    pair_score = np.zeros(len(problem.pairs))
    _score_pairs(problem.packed(), chosen.astype(np.uint16), np.ones(problem.images, np.bool_), pair_score)
    return pair_score


def _ascend(
    problem: Problem,
    index: GreedyIndex,
    start: Floats,
    e: Floats,
    nu: int,
    tau: int,
    rng: np.random.Generator,
) -> GreedySolution:
    packed, start = problem.packed(), read_only(start, np.float32)
    starts, ends = read_only(index.starts, np.int64), read_only(index.ends, np.int64)
    e = np.where(problem.directions, e, 0).astype(np.float32, order="C")
    chosen = np.zeros((problem.images, min(nu, np.diff(problem.offsets).max())), np.uint16)
    rounded, stale = np.zeros(problem.images, np.bool_), np.ones(problem.images, np.bool_)
    pair_score = np.zeros(len(problem.pairs))
    for _ in range(PASSES):
        order = rng.permutation(problem.images)
        moved = _choose_regions(packed, starts, ends, order, start, e, chosen, rounded, stale)
        _score_pairs(packed, chosen, moved, pair_score)
        _choose_neighbors(packed, starts, ends, pair_score, tau, e, stale)
        if not stale.any():
            break
    x = np.zeros(problem.regions, np.bool_)
    x[problem.offsets[:-1, None] + chosen] = True
    return GreedySolution(x, e > 0, chosen, float((pair_score * e.sum(axis=1)).sum()))


@kernel()
def _choose_regions(
    problem: Packed,
    starts: Indices,
    ends: Indices,
    order: Indices,
    start: Floats,
    e: Floats,
    chosen: Regions,
    rounded: Flags,
    stale: Flags,
) -> Flags:
    """Give each image in turn its best regions, and return which images changed.

    An image's x is its `start` until it is `rounded`, and then its row of `chosen`. It is `stale` if
    its gains may have changed since it last chose. The others would choose the same again.
    """
    moved = np.zeros(len(order), np.bool_)
    marks, found = _scratch(problem)
    for image in order:
        if not stale[image]:
            continue
        own_ends = ends[starts[image] : starts[image + 1]]
        gains = np.zeros(problem.offsets[image + 1] - problem.offsets[image])
        for end in own_ends:
            pair, side = end // 2, end % 2
            weight, partner = np.float64(e[pair, 0] + e[pair, 1]), problem.pairs[pair, 1 - side]
            if weight == 0:
                continue
            own, other, scores = _seen_from(problem, pair, side)
            if rounded[partner]:
                for entry in _marked(_mark(other, chosen[partner], marks[0]), found):
                    gains[own[entry]] += weight * scores[entry]
            else:
                x = start[problem.offsets[partner] :]
                for entry in range(len(scores)):
                    gains[own[entry]] += weight * x[other[entry]] * scores[entry]
        best = np.flatnonzero(_largest(gains, chosen.shape[1]))
        moved[image] = not rounded[image]
        for place in range(chosen.shape[1]):
            region = best[place % len(best)]  # an image with too few regions repeats them
            moved[image] |= chosen[image, place] != region
            chosen[image, place] = region
        rounded[image], stale[image] = True, False
        if moved[image]:
            for end in own_ends:
                stale[problem.pairs[end // 2, 1 - end % 2]] |= e[end // 2, 0] + e[end // 2, 1] > 0
    return moved


@kernel()
def _score_pairs(problem: Packed, chosen: Regions, moved: Flags, pair_score: Doubles) -> None:
    """Bring `pair_score` up to date for the pairs of the images that moved."""
    marks, found = _scratch(problem)
    for pair in range(len(pair_score)):
        i, j = problem.pairs[pair, 0], problem.pairs[pair, 1]
        if moved[i] or moved[j]:
            rows, columns, scores = _seen_from(problem, pair, 0)
            both, in_j = _mark(rows, chosen[i], marks[0]), _mark(columns, chosen[j], marks[1])
            for entry in range(len(both)):
                both[entry] &= in_j[entry]
            pair_score[pair] = 0
            for entry in _marked(both, found):
                pair_score[pair] += scores[entry]


@kernel(inline="always")
def _seen_from(problem: Packed, pair: int, side: int) -> tuple[Regions, Regions, Floats]:
    """A pair's regions in the image on one side, those in the other image, and its scores."""
    first, last = problem.starts[pair], problem.starts[pair + 1]
    rows, columns, scores = problem.rows[first:last], problem.columns[first:last], problem.scores[first:last]
    return (columns, rows, scores) if side else (rows, columns, scores)


@kernel()
def _scratch(problem: Packed) -> tuple[Marks, NDArray[np.uint32]]:
    """Room for two sets of marks, and for the marked entries, of the longest pair."""
    longest = 0
    for pair in range(len(problem.pairs)):
        longest = max(longest, problem.starts[pair + 1] - problem.starts[pair])
    return np.empty((2, (longest + 63) // 64 * 64), np.uint8), np.empty(longest, np.uint32)


@kernel()
def _mark(regions: Regions, chosen: Regions, room: Marks) -> Marks:
    """Mark the `regions` that are among the `chosen`."""
    marks = room[: (len(regions) + 63) // 64 * 64]
    marks[:] = 0
    for region in chosen:
        for entry in range(len(regions)):
            marks[entry] |= regions[entry] == region
    return marks


@kernel()
def _marked(marks: Marks, room: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """The marked entries. Marks are folded 64 at a time into the bits of a word, to spare a branch each."""
    words, count = marks.view(np.uint64), 0
    for group in range(len(words) // 8):
        bits = np.uint64(0)
        for word in range(8):
            bits |= words[np.uint64(8 * group + word)] << np.uint64(word)
        while bits:
            bit = np.int64(trailing_zeros(bits))
            room[count] = 64 * group + 8 * (bit % 8) + bit // 8
            bits, count = bits & (bits - np.uint64(1)), count + 1
    return room[:count]


@kernel()
def _choose_neighbors(
    problem: Packed, starts: Indices, ends: Indices, pair_score: Doubles, tau: int, e: Floats, stale: Flags
) -> None:
    """Give each image its best neighbours, and mark both images of every edge that changes."""
    for image in range(len(stale)):
        own_ends = ends[starts[image] : starts[image + 1]]
        gains = np.empty(len(own_ends))
        for place, end in enumerate(own_ends):
            gains[place] = pair_score[end // 2] if problem.directions[end // 2, end % 2] else -1.0
        best = _largest(gains, tau)
        for place, end in enumerate(own_ends):
            pair, side = end // 2, end % 2
            if e[pair, side] != best[place]:
                e[pair, side] = best[place]
                stale[image] = stale[problem.pairs[pair, 1 - side]] = True


@kernel()
def _largest(gains: Doubles, count: int) -> Flags:
    """Flag the `count` largest gains that are not negative. Of equal gains the first wins."""
    best = np.zeros(len(gains), np.bool_)
    for _ in range(min(count, len(gains))):
        top, winner = -1.0, -1
        for place in range(len(gains)):
            if gains[place] > top and not best[place]:
                top, winner = gains[place], place
        if winner >= 0:
            best[winner] = True
    return best
