import numpy as np
import pytest

from tests.optimize import problems
from uod_ray.optimize import cut
from uod_ray.optimize.cut import Graph, peel, weight_unit
from uod_ray.optimize.network import Network
from uod_ray.optimize.primal_dual import ONE
from uod_ray.optimize.terms import cubic_terms


def brute_force(problem, multipliers, nu, tau):
    """The Lagrangian's maximum over every binary x, each with its best e, and the smallest maximiser."""
    variables, weights = problems.cubic_terms(problem)
    lambdas, mus = multipliers.reshape(2, -1)
    xs = (np.arange(2**problem.regions)[:, None] >> np.arange(problem.regions)) & 1
    of_edge = variables[:, 2:] - problem.regions == np.arange(problem.pairs.size)
    profits = (xs[:, variables[:, 0]] * xs[:, variables[:, 1]] * weights) @ of_edge - mus[
        problem.pairs.ravel()
    ]
    values = np.maximum(profits, 0).sum(axis=1) - xs @ lambdas[problems.owners(problem)]
    best = values.argmax()
    regions, neighbors = problems.counts(problem, np.ones(problem.regions), problem.directions)
    most_costs = lambdas @ np.minimum(regions, nu) + mus @ np.minimum(neighbors, tau)
    return xs[best], profits[best].reshape(-1, 2) > 0, values[best] + most_costs


def random_duals(terms, rng):
    return (rng.dirichlet([1, 1, 1], terms.size).T[:2] * ONE).astype(np.uint16, order="C")


@pytest.mark.parametrize("seed", range(30))
def test_the_first_cut_and_those_that_reuse_its_flow_are_the_brute_force_maximum(seed, monkeypatch):
    monkeypatch.setattr(cut, "BATCH_ARCS", 20)
    problem, rng = problems.random_problem(seed, images=4, regions=4), np.random.default_rng(seed)
    terms = cubic_terms(problem, 2, 1)
    floors = rng.uniform(0, 2.5, 8) * (rng.random(8) < 0.9)
    unit, spread = weight_unit(terms), terms.variables.spread
    graph = Graph(terms, unit, peel(terms, unit, spread(floors)), random_duals(terms, rng), Network())
    for raised in (0, 2, 0.5, 5, 1):
        multipliers = floors + raised * rng.random(8)
        z, bound = graph.maximize(spread(multipliers))
        x, e, maximum = brute_force(problem, multipliers, 2, 1)
        np.testing.assert_equal(terms.variables.split(z), (x, e))
        assert bound == pytest.approx(maximum, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_neither_peeling_nor_the_starting_flow_changes_a_bit(seed):
    problem, rng = (
        problems.random_problem(seed, images=12, regions=30, entries=60),
        np.random.default_rng(seed),
    )
    terms = cubic_terms(problem, 2, 3)
    unit, costs = weight_unit(terms), terms.variables.spread(rng.uniform(3, 8, 24))
    cores = peel(terms, unit, costs), peel(terms, unit, 0 * costs)
    assert 0 < cores[0].bytes < cores[1].bytes
    peeled, whole = (
        Graph(terms, unit, core, random_duals(terms, rng), Network()).maximize(costs) for core in cores
    )
    assert peeled[0].any()
    np.testing.assert_equal(peeled, whole)
