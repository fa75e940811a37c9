"""The relaxed objective of Vo et al. (CVPR 2019) as a sum over parts, for data-parallel primal-dual steps.

A part is a set of pairs, with their scores and dual variables. It receives z and returns gains. Every addend
is first rounded to a common grid on which float64 sums are exact, so results do not depend on which part
has which pair. Once the relaxation is solved, each part keeps only the scores among plausible regions.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.jit import kernel
from uod_ray.optimize.primal_dual import Duals, LocalObjective
from uod_ray.optimize.problem import Packed, Problem, read_only
from uod_ray.optimize.terms import Terms, cubic_terms
from uod_ray.optimize.variables import Variables

Result = TypeVar("Result")
Ranks = NDArray[np.uint16]
"""Each region's place among its image's, the most plausible first."""

_RANKS = 2**16
_GRID_BITS = 30
"""The grid is so many binary places below the largest score. Sums up to 2^23 times that score are exact."""


class Runs(NamedTuple):
    """Where a part's variables lie in the whole z: `lengths[r]` of them from each `starts[r]`."""

    starts: Indices
    lengths: Indices


def part_borders(counts: Indices, most: int) -> Indices:
    """Cut pairs with `counts` scores into runs of similar size, each with at most `most` scores."""
    starts, longest = np.concatenate([[0], np.cumsum(counts)]), int(counts.max())
    if longest > most:
        raise ValueError(f"a pair has {longest} scores, and a part at most {most}")
    parts = -(-int(starts[-1]) // (most - longest + 1))  # a run exceeds its even share by less than a pair
    inner = np.searchsorted(starts, np.arange(1, parts) * starts[-1] // max(parts, 1))
    return np.unique(np.concatenate([[0], inner, [len(counts)]]))


class Part:
    """Some pairs of a problem, as a smaller problem over only the variables that they touch.

    `problem` has those pairs and all images. `edges` (P, 2) are their rows of the whole `Variables.edges`.
    """

    def __init__(self, problem: Problem, edges: Indices, entries: int | None, duals: Duals | None) -> None:
        touched, sizes = (
            np.bincount(problem.pairs.ravel(), minlength=problem.images) > 0,
            np.diff(problem.offsets),
        )
        renumbered = dataclasses.replace(problem, offsets=np.concatenate([[0], np.cumsum(sizes * touched)]))
        self._problem, self._terms = problem, cubic_terms(renumbered, 1, 1, entries)
        self.duals = LocalObjective(self._terms, duals=duals).duals
        own_edges = np.sort(edges[edges >= 0])  # both numberings sort the edges by image, and then by pair
        self._runs = Runs(
            np.concatenate([problem.offsets[:-1][touched], own_edges]),
            np.concatenate([sizes[touched], np.ones_like(own_edges)]),
        )

    def describe(self) -> tuple[Runs, float]:
        """The places of the part's variables, and its largest score."""
        return self._runs, float(self._problem.scores.max(initial=0))

    def step_duals(self, step: Floats, threads: int, rounding: float) -> Doubles:
        return LocalObjective(self._terms, threads, self.duals, rounding).step_duals(self._own(step))

    def value(self, z: Floats, rounding: float) -> float:
        return LocalObjective(self._terms, 1, self.duals, rounding).value(self._own(z))

    def gradient(self, z: Floats, rounding: float) -> Doubles:
        return _gradient(self._terms, self._own(z), rounding)

    def count_by_rank(self, ranks: Ranks) -> Indices:
        """The histogram of the scores by the greater rank of their two regions."""
        return _count_by_rank(self._problem.packed(), read_only(ranks, np.uint16))

    def prune(self, ranks: Ranks, kept: int) -> Problem:
        """The scores among each image's first `kept` regions. It works in place, and so ends the part."""
        old = self._problem
        starts = _compact(old.packed(), read_only(ranks, np.uint16), kept, old.rows, old.columns, old.scores)
        rows, columns, scores = old.rows[: starts[-1]], old.columns[: starts[-1]], old.scores[: starts[-1]]
        return Problem(old.offsets, old.pairs, old.directions, starts, rows, columns, scores)

    def _own(self, z: Floats) -> Floats:
        own = np.empty(self._terms.variables.size, np.float32)
        _gather(read_only(z, np.float32), *self._runs, own)
        return own


class Parts(Protocol):
    """All parts of a problem, wherever they are."""

    def map(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        """`function(part, *arguments)` of each part, in a fixed order."""


class SplitObjective:
    """An `Objective` that adds up the answers of its parts. Each part may use `threads`."""

    def __init__(self, variables: Variables, parts: Parts, threads: int = 1) -> None:
        self.variables, self._parts, self._threads = variables, parts, threads
        runs, largest = zip(*parts.map(Part.describe), strict=True)
        self._runs = [Runs(*map(np.array, each)) for each in runs]
        self._rounding = math.ldexp(1, math.frexp(max(largest))[1] + 52 - _GRID_BITS)

    def weights(self) -> Doubles:
        return self.gradient(np.ones(self.variables.size, np.float32))

    def step_duals(self, step: Floats) -> Doubles:
        return self._sum(self._parts.map(Part.step_duals, step, self._threads, self._rounding))

    def value(self, z: Floats) -> float:
        return sum(self._parts.map(Part.value, z, self._rounding))

    def gradient(self, z: Floats) -> Doubles:
        """Of the unrelaxed objective, a sum of products. Greedy ascent from z chooses by it."""
        return self._sum(self._parts.map(Part.gradient, z, self._rounding))

    def plausible_regions(self, x: Floats, e: Floats, most: int) -> tuple[Ranks, int]:
        """Rank the regions by the gradient at `x` and `e`. How many of each image leave `most` scores?"""
        z, edges = np.zeros(self.variables.size, np.float32), self.variables.edges
        z[: len(x)], z[edges[edges >= 0]] = x, e[edges >= 0]
        ranks = _rank(self.variables.offsets, self.gradient(z))
        counts = sum(self._parts.map(Part.count_by_rank, ranks), np.zeros(_RANKS, np.int64))
        return ranks, int(np.searchsorted(np.cumsum(counts), most, side="right"))

    def _sum(self, answers: Iterator[Doubles]) -> Doubles:
        total = np.zeros(self.variables.size)
        for runs, answer in zip(self._runs, answers, strict=True):
            _scatter_add(read_only(answer, np.float64), *runs, total)
        return total


def _rank(offsets: Indices, gains: Doubles) -> Ranks:
    """Rank each image's regions by their gains. Sorting about a million at a time spares memory."""
    ranks, count = np.empty(offsets[-1], np.uint16), len(offsets) - 1
    for images in np.array_split(np.arange(count), min(count, 1 + len(ranks) // 2**20)):
        first, last = offsets[images[0]], offsets[images[-1] + 1]
        starts = np.repeat(offsets[images], offsets[images + 1] - offsets[images])
        ranks[first + np.lexsort((-gains[first:last], starts))] = np.arange(first, last) - starts
    return ranks


@kernel()
def _gather(z: Floats, starts: Indices, lengths: Indices, own: Floats) -> None:
    place = 0
    for run in range(len(starts)):
        here, there = own[place:], z[starts[run] :]
        for step in range(lengths[run]):
            here[step] = there[step]
        place += lengths[run]


@kernel()
def _scatter_add(own: Doubles, starts: Indices, lengths: Indices, total: Doubles) -> None:
    place = 0
    for run in range(len(starts)):
        here, there = own[place:], total[starts[run] :]
        for step in range(lengths[run]):
            there[step] += here[step]
        place += lengths[run]


@kernel()
def _gradient(terms: Terms, z: Floats, rounding: float) -> Doubles:
    problem, gradient = terms.problem, np.zeros(len(z))
    for pair in range(len(problem.pairs)):
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        both_edges = total = 0.0
        for edge in terms.variables.edges[pair]:
            both_edges += z[edge] if edge >= 0 else 0
        for entry in range(problem.starts[pair], problem.starts[pair] + terms.lengths[pair]):
            row, column, score = i + problem.rows[entry], j + problem.columns[entry], problem.scores[entry]
            gradient[row] += (both_edges * score * z[column] + rounding) - rounding
            gradient[column] += (both_edges * score * z[row] + rounding) - rounding
            total += score * z[row] * z[column]
        for edge in terms.variables.edges[pair]:
            if edge >= 0:
                gradient[edge] = total
    return gradient


@kernel()
def _count_by_rank(problem: Packed, ranks: Ranks) -> Indices:
    counts = np.zeros(_RANKS, np.int64)
    for pair in range(len(problem.pairs)):
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        for entry in range(problem.starts[pair], problem.starts[pair + 1]):
            counts[max(ranks[i + problem.rows[entry]], ranks[j + problem.columns[entry]])] += 1
    return counts


@kernel()
def _compact(
    problem: Packed,
    ranks: Ranks,
    kept: int,
    rows: NDArray[np.uint16],
    columns: NDArray[np.uint16],
    scores: Floats,
) -> Indices:
    """Move the kept scores to the front of the problem's own writable arrays, and return their starts."""
    starts, end = np.zeros(len(problem.starts), np.int64), 0
    for pair in range(len(problem.pairs)):
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        for entry in range(problem.starts[pair], problem.starts[pair + 1]):
            if max(ranks[i + rows[entry]], ranks[j + columns[entry]]) < kept:
                rows[end], columns[end], scores[end] = rows[entry], columns[entry], scores[entry]
                end += 1
        starts[pair + 1] = end
    return starts
