"""Projected subgradient descent on the Lagrangian dual, with one minimum cut an iteration.

The running average of the maximisers is the primal solution (Vo et al., CVPR 2019, sections 2.3 and 2.4).
"""

import math
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats
from uod_ray.optimize.cut import Graph, peel, weight_unit
from uod_ray.optimize.network import Network
from uod_ray.optimize.network_process import NetworkProcess
from uod_ray.optimize.primal_dual import Duals, Iterate
from uod_ray.optimize.terms import Terms, relaxed_value, term_weights

STEP = 0.01
"""The change of a multiplier, relative to its scale, for a block that holds twice its limit."""
SEARCH_STEPS = 0.5, 0.04
"""The first and last step of the search from a cold start."""
MOST_COMMON_EXCESS = 0.25
"""A damped step follows at most this much of the excess that all blocks have in common."""
THIN = 0.25
"""Steps are damped if z lies below this level. Where it nears 1, damping would bias the average."""
LEAST_SCALE = 0.2
"""A fraction of a block's uniform gain. Without it a multiplier could neither reach 0 nor leave it."""
MARGIN = 0.03
"""How far below the multipliers a graph is peeled, so that it serves the next cuts too."""
FULL_LOOP_TERMS = 3_000_000
CUT_GROWTH = 1.5
"""The mean time of an exact cut grows as about this power of the number of terms."""


def affordable_cuts(cuts: int, terms: int) -> int:
    """As many exact cuts as take as long on `terms` as `cuts` take on FULL_LOOP_TERMS, and at least one."""
    return math.ceil(cuts * math.pow(FULL_LOOP_TERMS / max(terms, FULL_LOOP_TERMS), CUT_GROWTH))


class GraphTooLarge(Exception):
    """The graph of the next cut would exceed the budget. The message gives the sizes."""


@dataclass(frozen=True)
class Dual:
    """All that the next iteration needs. It is updated in place."""

    multipliers: Doubles
    """(2n,). The paper's lambda, then mu."""
    scales: Doubles
    """(2n,). The size of each multiplier, which its steps are relative to."""
    floors: Doubles
    """(2n,). The multipliers that the graph was peeled with."""
    damped: Flags
    """(1,). Whether the steps of the running average are damped. Those of the search always are."""
    sums: Floats
    """The weighted sum of the maximisers in the running average."""

    def move(self, steps: Doubles) -> None:
        self.multipliers[:] = np.maximum(self.multipliers + steps * self.scales, 0)

    def average(self, terms: Terms) -> Floats:
        """The running average, scaled to meet the constraints.

        Some maximisers are empty. The objective grows in proportion to z, so they need not dilute the rest.
        """
        return terms.variables.feasible(self.sums / (self.sums.max() or 1))


def cold_dual(terms: Terms) -> Dual:
    """Start each multiplier from its block's uniform gain, or from 0 if the block cannot exceed its limit."""
    gains = _uniform_gains(terms)
    return _dual(
        terms, gains * (np.diff(terms.variables.blocks) > terms.variables.limits), gains, damped=False
    )


def warm_multipliers(terms: Terms, iterate: Iterate) -> Doubles:
    """Those of the primal-dual method, lowered if need be so that the first maximiser cannot be empty."""
    cost = (iterate.multipliers * terms.variables.limits).sum()
    value = relaxed_value(terms, terms.variables.feasible(iterate.z), 0.0)
    multipliers: Doubles = iterate.multipliers * (value / cost if cost > value else 1)
    return multipliers


def warm_dual(terms: Terms, iterate: Iterate) -> Dual:
    """Start from the primal-dual method's solution."""
    z = terms.variables.feasible(iterate.z)
    multipliers = warm_multipliers(terms, iterate)
    # Where z is spread thinly at some level, a binary maximiser holds 1 / level times the limits.
    level = np.square(z, dtype=np.float64).sum() / z.sum(dtype=np.float64)
    # Steps grow with the level only while it is thin: beyond, the multipliers would circle too widely.
    scales = min(level, THIN) * np.maximum(multipliers, LEAST_SCALE * _uniform_gains(terms))
    return _dual(terms, multipliers, scales, damped=level < THIN)


def _dual(terms: Terms, multipliers: Doubles, scales: Doubles, damped: bool) -> Dual:
    floors, sums = np.full_like(scales, np.inf), np.zeros(terms.variables.size, np.float32)
    return Dual(multipliers, scales, floors, np.array([damped]), sums)


def _uniform_gains(terms: Terms) -> Doubles:
    """The mean gain in each block when all dual variables are 1/3."""
    weights = term_weights(terms)
    return terms.variables.sums(weights) / np.maximum(terms.variables.sums(np.sign(weights)), 1) / 3


class Cuts:
    """Maximises the Lagrangian in one graph, which it builds again if a multiplier falls below its floor."""

    def __init__(
        self, terms: Terms, duals: Duals, graph_bytes: int, network: Network | NetworkProcess
    ) -> None:
        self._terms, self._duals, self._budget = terms, duals, graph_bytes
        self._network, self._unit = network, weight_unit(terms)
        self._least_scales = LEAST_SCALE * _uniform_gains(terms)
        self._graph: Graph | None = None

    def maximize(
        self, dual: Dual, factors: Doubles | float = 1.0, least_factors: Doubles | float = 1.0
    ) -> tuple[Flags, float]:
        """The maximiser when each variable costs its multiplier times its factor, and a dual bound.

        `least_factors` must be the same in all calls, and above none of their `factors`.
        """
        spread = self._terms.variables.spread
        if (dual.multipliers < dual.floors).any():
            margins = MARGIN * np.maximum(dual.multipliers, self._least_scales)
            dual.floors[:], self._graph = np.maximum(dual.multipliers - margins, 0), None
        if self._graph is None:
            core = peel(self._terms, self._unit, least_factors * spread(dual.floors))
            if not core.fits(self._budget):
                raise GraphTooLarge(
                    f"the graph of {core.pair_terms.sum():,} terms (of {self._terms.size:,}) needs "
                    f"{core.bytes:,} bytes, and its budget is {self._budget:,} (optimize.graph_gib)"
                )
            self._graph = Graph(self._terms, self._unit, core, self._duals, self._network)
        return self._graph.maximize(factors * spread(dual.multipliers))


class Subgradient:
    """The loop with exact cuts. The first `search` find the multipliers' size, and are not averaged."""

    def __init__(self, terms: Terms, search: int, cuts: Cuts) -> None:
        self._terms, self._search, self._cuts = terms, search, cuts
        self._least_scales = LEAST_SCALE * _uniform_gains(terms)

    def advance(self, dual: Dual, done: int) -> tuple[Floats, float]:
        """Do the iteration after `done` others. Returns the feasible running average and the dual value."""
        z, bound = self._cuts.maximize(dual)
        self._step(dual, z, done)
        if done <= self._search:
            dual.sums[:] = 0
        dual.sums[:] += z
        return dual.average(self._terms), bound

    def _step(self, dual: Dual, z: Flags, done: int) -> None:
        fullness = self._terms.variables.sums(z) / self._terms.variables.limits
        costs = dual.multipliers * self._terms.variables.limits
        mean = max((fullness * costs).sum() / costs.sum(), 1) if costs.any() else 1
        # The subgradient is fullness - 1. Where z is thin, maximisers are empty or overfill all blocks
        # alike, and following that common part in full would make the next dozen empty.
        common = min(mean - 1, MOST_COMMON_EXCESS)
        if done < self._search:
            first, last = SEARCH_STEPS
            step = first * (last / first) ** (done / self._search)
            dual.move(step * (np.minimum(fullness / mean - 1, 2) + common))
            dual.scales[:] = np.maximum(dual.multipliers, self._least_scales)
        else:
            dual.move(STEP * (fullness - mean + common if dual.damped[0] else fullness - 1))
