"""The relaxed objective of Vo et al. (CVPR 2019, section 2.2): a sum of weight * min(x_i^k, x_j^l, e_ij)."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.jit import kernel
from uod_ray.optimize.problem import Packed, Problem
from uod_ray.optimize.variables import Variables, number_variables


class Terms(NamedTuple):
    """A view of a problem's scores as cubic terms, one for each score and direction."""

    problem: Packed
    variables: Variables
    lengths: Indices
    """(P,). How many of each pair's leading scores count."""
    firsts: Indices
    """(P + 1,). The number of each pair's first term. Those of e_ij come before those of e_ji."""

    @property
    def size(self) -> int:
        return int(self.firsts[-1])


def cubic_terms(problem: Problem, nu: int, tau: int, entries: int | None = None) -> Terms:
    """Number the variables, and the terms of each pair's leading `entries` scores or of all."""
    lengths = np.diff(problem.starts)
    if entries is not None:
        lengths = np.minimum(lengths, entries)
    firsts = np.concatenate([[0], np.cumsum(lengths * problem.directions.sum(axis=1))])
    variables = number_variables(problem.offsets, problem.pairs, problem.directions, nu, tau)
    return Terms(problem.packed(), variables, lengths, firsts)


@kernel()
def relaxed_value(terms: Terms, z: Floats, rounding: float) -> float:
    """The objective at z, in the scores' units. See `LocalObjective` for `rounding`."""
    problem, edges, value = terms.problem, terms.variables.edges, 0.0
    for pair in range(len(terms.lengths)):
        e_ij = z[edges[pair, 0]] if problem.directions[pair, 0] else np.float32(0)
        e_ji = z[edges[pair, 1]] if problem.directions[pair, 1] else np.float32(0)
        if e_ij + e_ji == 0:
            continue
        x_i, x_j = z[problem.offsets[problem.pairs[pair, 0]] :], z[problem.offsets[problem.pairs[pair, 1]] :]
        first = problem.starts[pair]
        rows, columns, scores = problem.rows[first:], problem.columns[first:], problem.scores[first:]
        for entry in range(terms.lengths[pair]):
            both = min(x_i[rows[entry]], x_j[columns[entry]])
            term = np.float64(scores[entry]) * (min(both, e_ij) + min(both, e_ji))
            value += (term + rounding) - rounding
    return value


@kernel()
def term_weights(terms: Terms) -> Doubles:
    """The total weight of each variable's terms: its weighted degree."""
    problem, weights = terms.problem, np.zeros(terms.variables.blocks[-1])
    for pair in range(len(terms.lengths)):
        i, j = problem.offsets[problem.pairs[pair, 0]], problem.offsets[problem.pairs[pair, 1]]
        directions, total = np.float64(problem.directions[pair].sum()), 0.0
        for entry in range(problem.starts[pair], problem.starts[pair] + terms.lengths[pair]):
            weights[i + problem.rows[entry]] += directions * problem.scores[entry]
            weights[j + problem.columns[entry]] += directions * problem.scores[entry]
            total += problem.scores[entry]
        for edge in terms.variables.edges[pair]:
            if edge >= 0:
                weights[edge] = total
    return weights
