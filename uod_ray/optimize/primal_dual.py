"""The relaxation by the primal-dual hybrid gradient method (PDHG), with diagonal preconditioning.

See Pock and Chambolle (ICCV 2011). A term's min over three variables is the least of their convex
combinations, whose coefficients are the term's dual variables. The method descends in those and ascends in
z. A variable's gain is the gradient in z: the sum of weight * dual variable over its terms.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Floats
from uod_ray.jit import kernel
from uod_ray.optimize.terms import Terms, relaxed_value, term_weights
from uod_ray.optimize.variables import Variables

Duals = NDArray[np.uint16]
"""(2, terms). The dual variables of each term's row and column, in fixed point. Its edge has the rest."""

ONE = 65535
SIGMA = 3.0
"""The dual step size. The primal step sizes are the largest that still converge with it."""

MAX_CHUNKS = 8
CHUNK_TERMS = 4_000_000
"""Terms are summed in chunks that the problem alone decides, so that threads do not change the result.
Exact sums need only a chunk for each thread."""


class Objective(Protocol):
    """All that the method asks of the scores, which may lie in other processes."""

    variables: Variables

    def weights(self) -> Doubles:
        """The total weight of each variable's terms."""

    def step_duals(self, step: Floats) -> Doubles:
        """Subtract each variable's `step` from its dual variables, project them, and return the gains."""

    def value(self, z: Floats) -> float:
        """The relaxed objective at z."""


class LocalObjective:
    """An `Objective` whose terms are in this process. `duals` are updated in place, and start uniform.

    `rounding` is 0 or a large power of two. Adding and subtracting it rounds each addend to a multiple of
    2^-52 times it, and sums of such multiples are exact in any order.
    """

    def __init__(
        self, terms: Terms, threads: int = 1, duals: Duals | None = None, rounding: float = 0.0
    ) -> None:
        if duals is not None and duals.shape != (2, terms.size):
            raise ValueError("the state to resume belongs to another problem")
        self.terms, self.variables, self._threads, self._rounding = terms, terms.variables, threads, rounding
        self.duals = np.full((2, terms.size), ONE // 3, np.uint16) if duals is None else duals
        chunks = min(threads if rounding else MAX_CHUNKS, 1 + terms.size // CHUNK_TERMS)
        self._borders = np.arange(chunks + 1) * len(terms.lengths) // chunks

    def weights(self) -> Doubles:
        return term_weights(self.terms)

    def step_duals(self, step: Floats) -> Doubles:
        gains, regions = np.zeros(len(step)), self.variables.regions
        if len(self._borders) == 2:
            _step_duals(
                self.terms, 0, len(self.terms.lengths), step, self.duals, gains, gains, self._rounding
            )
            return gains

        def step_chunk(chunk: int, region_gains: Doubles) -> Doubles:
            first, last = self._borders[chunk : chunk + 2]
            region_gains[:] = 0  # an edge belongs to one chunk, but a region to many
            _step_duals(self.terms, first, last, step, self.duals, region_gains, gains, self._rounding)
            return region_gains

        # Allocated here: what the threads allocate stays in their malloc arenas, and that adds up.
        chunks = range(len(self._borders) - 1)
        buffers = np.empty((min(self._threads, len(chunks)), regions))
        with ThreadPoolExecutor(len(buffers)) as pool:
            for start in chunks[:: len(buffers)]:
                for region_gains in pool.map(step_chunk, chunks[start:], buffers):
                    gains[:regions] += region_gains
        return gains

    def value(self, z: Floats) -> float:
        return relaxed_value(self.terms, z, self._rounding)


@dataclass(frozen=True)
class Iterate:
    """The method's state beside the dual variables. It is updated in place."""

    z: Floats
    previous: Floats
    multipliers: Doubles
    """(2n,). The Lagrange multipliers of the cardinality constraints: the paper's lambda, then mu."""


def first_iterate(variables: Variables) -> Iterate:
    z, previous = np.zeros((2, variables.size), np.float32)
    return Iterate(z, previous, np.zeros(len(variables.limits)))


class PrimalDual:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        weights = objective.weights()
        self._steps = np.divide(1, SIGMA * weights, out=weights, where=weights > 0)

    def advance(self, iterate: Iterate) -> Doubles:
        """Do one iteration. Returns the gains, whose linear maximum is a dual bound."""
        gains = self._objective.step_duals(np.float32(SIGMA) * (2 * iterate.z - iterate.previous))
        iterate.previous[:] = iterate.z
        _step_primal(self._objective.variables, gains, self._steps, iterate.z, iterate.multipliers)
        return gains


@kernel()
def _step_duals(
    terms: Terms,
    first_pair: int,
    last_pair: int,
    step: Floats,
    duals: Duals,
    region_gains: Doubles,
    edge_gains: Doubles,
    rounding: float,
) -> None:
    """Step the dual variables of some pairs' terms, and add up their gains, which are indexed like z.

    Gather and scatter have loops of their own, so that the projection between them vectorises.
    """
    problem = terms.problem
    scratch = np.empty((5, terms.lengths.max()), np.float32)
    row_step, column_step = scratch[0], scratch[1]
    row_gain, column_gain, edge_gain = scratch[2], scratch[3], scratch[4]
    for pair in range(first_pair, last_pair):
        first, length, term = problem.starts[pair], terms.lengths[pair], terms.firsts[pair]
        rows, columns, scores = problem.rows[first:], problem.columns[first:], problem.scores[first:]
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        step_i, step_j, gains_i, gains_j = step[i:], step[j:], region_gains[i:], region_gains[j:]
        for entry in range(length):
            row_step[entry], column_step[entry] = step_i[rows[entry]], step_j[columns[entry]]
            row_gain[entry] = column_gain[entry] = 0
        for side in range(2):
            edge = terms.variables.edges[pair, side]
            if edge < 0:
                continue
            row_duals, column_duals, edge_step = duals[0, term:], duals[1, term:], step[edge]
            for entry in range(length):
                row, column = _project(
                    row_duals[entry], column_duals[entry], row_step[entry], column_step[entry], edge_step
                )
                row_duals[entry], column_duals[entry] = row, column
                row_gain[entry] += scores[entry] * _fraction(row)
                column_gain[entry] += scores[entry] * _fraction(column)
                edge_gain[entry] = scores[entry] * _fraction(ONE - row - column)
            edge_gains[edge] = _total(edge_gain[:length])
            term += length
        for entry in range(length):
            gains_i[rows[entry]] += (row_gain[entry] + rounding) - rounding
            gains_j[columns[entry]] += (column_gain[entry] + rounding) - rounding


@kernel(inline="always")
def _fraction(dual: int) -> np.float32:
    return np.float32(np.int32(dual)) * np.float32(1 / ONE)


@kernel(inline="always")
def _project(
    row: int, column: int, row_step: np.float32, column_step: np.float32, edge_step: np.float32
) -> tuple[int, int]:
    """Subtract the steps from a term's dual variables, and project them onto the simplex."""
    one, whole, half = np.float32(1), np.float32(ONE), np.float32(0.5)
    a, b = _fraction(row) - row_step, _fraction(column) - column_step
    c = _fraction(ONE - row - column) - edge_step
    # The projection lowers all three by the largest of (sum of the k largest - 1) / k.
    excess = a + b + c - one
    drop = max(max(a, b, c) - one, (excess - min(a, b, c)) * half, excess * np.float32(1 / 3))
    new_row = min(max(a - drop, np.float32(0)) * whole + half, whole)
    both = min(new_row + max(b - drop, np.float32(0)) * whole, whole)
    # Rounding the running sum keeps the three whole numbers that add up to ONE.
    return int(np.int32(new_row)), int(np.int32(both) - np.int32(new_row))


@kernel(fastmath={"reassoc"})
def _total(values: Floats) -> float:
    total = 0.0
    for entry in range(len(values)):
        total += values[entry]
    return total


@kernel()
def _step_primal(
    variables: Variables, gains: Doubles, steps: Doubles, z: Floats, multipliers: Doubles
) -> None:
    """Projected gradient ascent on z. Each block's multiplier is the least that meets its constraint."""
    for block in range(len(multipliers)):
        own = slice(variables.blocks[block], variables.blocks[block + 1])
        values, gain, step = z[own], gains[own], steps[own]
        multiplier = _least_multiplier(values, gain, step, variables.limits[block], multipliers[block])
        for place in range(len(values)):
            values[place] = min(max(values[place] + (gain[place] - multiplier) * step[place], 0.0), 1.0)
        multipliers[block] = multiplier


@kernel()
def _least_multiplier(z: Floats, gains: Doubles, steps: Doubles, limit: float, guess: float) -> float:
    """Newton's method on the block's sum, which falls piecewise linearly, with bisection as a guard."""
    if _sum_and_slope(z, gains, steps, 0.0)[0] <= limit:
        return 0.0
    low, high = 0.0, np.inf
    for _ in range(100):
        total, slope = _sum_and_slope(z, gains, steps, guess)
        if abs(total - limit) <= 1e-7 * limit:
            break
        low, high = (guess, high) if total > limit else (low, guess)
        guess += (total - limit) / slope
        if not low < guess < high:
            # z is within its limit already, so the largest gain is large enough.
            guess = (low + min(high, max(gains.max(), 2 * low))) / 2
    return guess


@kernel(fastmath={"reassoc"})
def _sum_and_slope(z: Floats, gains: Doubles, steps: Doubles, multiplier: float) -> tuple[float, float]:
    total = slope = 0.0
    for place in range(len(z)):
        value = z[place] + (gains[place] - multiplier) * steps[place]
        total += min(max(value, 0.0), 1.0)
        slope += steps[place] * ((value > 0) & (value < 1))
    return total, slope
