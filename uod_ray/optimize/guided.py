"""The subgradient loop near the optimum, where the warm start breaks the ties of each cut.

At the optimal multipliers, every level set of the relaxed optimum maximises the Lagrangian. An exact cut must
tell these near ties apart, which takes max-flow very long, and the average of such cuts settles slowly.
So each cut favours one level set of the warm start: its variables cost slightly less, and the others slightly
more. The result is an epsilon-subgradient. Each variable then has flow or room to spare, so augmenting paths
stay short.
"""

import itertools

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats
from uod_ray.optimize.levels import Levels, ever_finer_levels
from uod_ray.optimize.subgradient import STEP, Cuts, Dual
from uod_ray.optimize.terms import Terms, relaxed_value

TOLERANCE = 0.01
"""A cut moves each variable's cost by this share of its multiplier. So its Lagrangian falls short of the
maximum by at most this share of the costs of the variables in which it differs from an exact maximiser."""
MOST_LOSS = TOLERANCE / 10
"""A level's costs may exceed its objective by this share of the costs of all levels' variables. The excess is
capacity that leaves the level. A level that divides a plateau has much, and filling it stalls max-flow."""
CUT_ITERATIONS = 15
"""A guided cut costs up to so many primal-dual iterations on one thread, as it does on VOC_all mixed."""
MOST_WORK = 6
"""The loop may do so many times the work of its warm start."""
FREE_WORK = 4_500_000_000
"""In terms times iterations. So much is always allowed, since it takes less than a minute."""
_LEAST_IMPORTANCE = 1e-3
_LEVELS_BETWEEN_VALUES = 5


def affordable_guided_cuts(terms: int, iterations: int) -> int:
    """After a warm start of `iterations`. Work is counted and not timed, so that results repeat."""
    return max(MOST_WORK * iterations * terms, FREE_WORK) // (CUT_ITERATIONS * terms)


def plan_levels(terms: Terms, z: Floats, multipliers: Doubles, value: float, least: int, most: int) -> Levels:
    """Enough level sets of z for their sum to reach `value`: from `least` to `most`, if z has so many."""
    # A misplaced variable costs as much as its multiplier. One whose multiplier is 0 must still get a level.
    importance = terms.variables.spread(multipliers / (multipliers.mean() or 1) + _LEAST_IMPORTANCE)
    costs = terms.variables.spread(multipliers)
    most_loss = MOST_LOSS * costs[z > 0].sum()

    def is_near_maximizer(members: Flags) -> bool:
        return bool(costs[members].sum() - relaxed_value(terms, members.astype(np.float32), 0.0) <= most_loss)

    for levels in itertools.islice(ever_finer_levels(z, importance, is_near_maximizer), most):
        if len(levels) >= least and len(levels) % _LEVELS_BETWEEN_VALUES == 0:
            summed = levels.quantized()
            if relaxed_value(terms, terms.variables.feasible(summed / summed.max()), 0.0) >= value:
                break
    return levels


def cost_factors(favored: Flags) -> Doubles:
    return np.where(favored, 1 - TOLERANCE, 1 + TOLERANCE)


class GuidedSubgradient:
    """Goes through the levels in rounds, a cut for each. In the average, a cut has its level's weight."""

    def __init__(self, terms: Terms, levels: Levels, cuts: Cuts) -> None:
        self._terms, self._levels, self._cuts = terms, levels, cuts
        self._least_factors = cost_factors(levels.members(0))
        self._planned_excess = terms.variables.sums(levels.quantized()) - terms.variables.limits

    def advance(self, dual: Dual, done: int) -> tuple[Floats, float]:
        """Do the iteration after `done` others. Returns the feasible running average and a dual bound."""
        variables, level = self._terms.variables, done % len(self._levels)
        favored, weight = self._levels.members(level), self._levels.weight(level)
        z, bound = self._cuts.maximize(dual, cost_factors(favored), self._least_factors)
        # Over a round this adds up to the subgradient: the weighted cuts' counts, less the limits. Taking out
        # each level's own count keeps the multipliers from swinging between the large levels and the small.
        surprise = variables.sums(z) - variables.sums(favored)
        excess = weight * surprise + self._planned_excess / len(self._levels)
        dual.move(STEP * excess / variables.limits)
        dual.sums[:] += np.float32(weight) * z
        return dual.average(self._terms), bound
