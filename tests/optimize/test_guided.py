import numpy as np
import pytest

from tests.optimize import problems
from tests.optimize.test_cut import brute_force
from uod_ray.optimize.guided import TOLERANCE, GuidedSubgradient, affordable_guided_cuts, plan_levels
from uod_ray.optimize.network import Network
from uod_ray.optimize.primal_dual import LocalObjective, PrimalDual, first_iterate
from uod_ray.optimize.relaxation import relax
from uod_ray.optimize.subgradient import Cuts, warm_dual
from uod_ray.optimize.terms import cubic_terms, relaxed_value


class RecordedCuts(Cuts):
    def maximize(self, dual, *factors):
        self.multipliers = dual.multipliers.copy()
        self.z, bound = super().maximize(dual, *factors)
        return self.z, bound


def warm_start(terms, iterations):
    objective, iterate = LocalObjective(terms), first_iterate(terms.variables)
    method = PrimalDual(objective)
    for _ in range(iterations):
        method.advance(iterate)
    return iterate, RecordedCuts(terms, objective.duals, 2**30, Network())


def test_each_cut_is_within_its_stated_error_and_no_bound_is_below_the_optimum():
    inexact = 0
    for seed in range(30):
        problem = problems.random_problem(seed, images=4, regions=4)
        terms, optimum = cubic_terms(problem, 1, 1), problems.relaxed_optimum(problem, 1, 1)
        variables = terms.variables
        iterate, cuts = warm_start(terms, 100 if seed % 2 else 5)
        levels = plan_levels(terms, iterate.z, iterate.multipliers, np.inf, 1, 6)
        loop, dual = GuidedSubgradient(terms, levels, cuts), warm_dual(terms, iterate)
        for done in range(6):
            average, bound = loop.advance(dual, done)
            assert relaxed_value(terms, average, 0.0) * (1 - 1e-6) <= optimum <= bound * (1 + 1e-7)

            exact_x, exact_e, _ = brute_force(problem, cuts.multipliers, 1, 1)
            exact = np.concatenate([exact_x, np.zeros(variables.size - len(exact_x))])
            exact[variables.edges[problem.directions]] = exact_e[problem.directions]
            costs = variables.spread(cuts.multipliers)
            best, found = (
                problems.objective(problem, *variables.split(z)) - costs @ z for z in (exact, 1.0 * cuts.z)
            )
            rounding = 1e-5 * optimum
            assert -rounding <= best - found <= TOLERANCE * costs @ (exact != cuts.z) + rounding
            inexact += best - found > rounding
    assert inexact > 0


def test_a_cut_does_not_follow_a_level_that_is_no_near_maximiser():
    terms = cubic_terms(problems.thin_problem(0), 5, 2)
    iterate, cuts = warm_start(terms, 100)
    misleading = np.float32(np.random.default_rng(0).random(terms.variables.size) < 0.9)
    levels = plan_levels(terms, misleading, iterate.multipliers, np.inf, 1, 1)
    GuidedSubgradient(terms, levels, cuts).advance(warm_dual(terms, iterate), 0)
    assert np.mean(cuts.z == (iterate.z > 0)) > 0.95 > np.mean(cuts.z == misleading)


def test_a_round_moves_the_multipliers_along_the_subgradient_of_its_cuts():
    terms = cubic_terms(problems.mixed_problem(0), 5, 3)
    iterate, cuts = warm_start(terms, 20)
    levels = plan_levels(terms, iterate.z, iterate.multipliers, np.inf, 1, 8)
    loop, dual = GuidedSubgradient(terms, levels, cuts), warm_dual(terms, iterate)
    before = dual.multipliers.copy()
    for done in range(len(levels)):
        loop.advance(dual, done)
    subgradient = terms.variables.sums(dual.sums) / terms.variables.limits - 1
    free = before > 0.1 * dual.scales
    np.testing.assert_allclose(
        (dual.multipliers - before)[free], (0.01 * dual.scales * subgradient)[free], atol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_one_round_converges_where_the_solution_has_many_levels(seed):
    settings = {"solver": "subgradient", "warm_start": True, "iterations": 300, "graph_bytes": 2**30}
    relaxed = relax(problems.mixed_problem(seed), 5, 3, cuts=30, **settings)
    assert (relaxed.solver, relaxed.note) == ("subgradient", None)
    assert relaxed.value >= 0.992 * relaxed.bound


def test_a_large_problem_affords_cuts_in_proportion_to_its_warm_start():
    assert [affordable_guided_cuts(350_000_000, iterations) for iterations in (150, 300)] == [60, 120]
    assert affordable_guided_cuts(1_000_000, 10) == 300


def test_no_level_divides_a_plateau_however_uneven_the_warm_start_leaves_it():
    terms = cubic_terms(problems.thin_problem(0), 5, 2)
    iterate, _ = warm_start(terms, 100)
    z = terms.variables.feasible(iterate.z)
    plateau = np.isclose(z, np.median(z[z > 0]), rtol=0.05)
    z[plateau] *= np.random.default_rng(0).choice(np.float32([0.8, 1.2]), plateau.sum())
    levels = plan_levels(terms, z, iterate.multipliers, np.inf, 1, 15)
    shares = [levels.members(level)[plateau].mean() for level in range(len(levels))]
    assert plateau.sum() > 500
    assert set(shares) <= {0, 1}
