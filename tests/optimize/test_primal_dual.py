import numpy as np
import pytest
from scipy.optimize import brentq

from tests.optimize import problems
from uod_ray.optimize.primal_dual import ONE, SIGMA, LocalObjective, PrimalDual, first_iterate
from uod_ray.optimize.terms import cubic_terms


def on_simplex(point):
    drop = brentq(lambda drop: np.maximum(point - drop, 0).sum() - 1, point.min() - 1, point.max())
    return np.maximum(point - drop, 0)


def within_limit(point, steps, limit):
    def excess(multiplier):
        return np.clip(point - multiplier * steps, 0, 1).sum() - limit

    return np.clip(point - (brentq(excess, 0, 1e6) if excess(0) > 0 else 0) * steps, 0, 1)


@pytest.mark.parametrize("seed", range(6))
def test_an_iteration_is_the_textbook_one(seed):
    problem = problems.random_problem(seed, images=4, regions=12, entries=50)
    terms, (variables, weights) = cubic_terms(problem, 2, 1), problems.cubic_terms(problem)
    variables[:, 2] = terms.variables.edges.ravel()[variables[:, 2] - problem.regions]
    steps = 1 / np.maximum(
        SIGMA * np.bincount(variables.ravel(), weights.repeat(3), terms.variables.size), 1e-3
    )
    objective = LocalObjective(terms)
    method, iterate = PrimalDual(objective), first_iterate(terms.variables)
    for _ in range(8):
        y = np.column_stack([*objective.duals, ONE - objective.duals.sum(axis=0)]) / ONE
        y = np.array(
            [on_simplex(point) for point in y - SIGMA * (2 * iterate.z - iterate.previous)[variables]]
        )
        gains = np.bincount(variables.ravel(), (y * weights[:, None]).ravel(), terms.variables.size)
        blocks = (
            np.split(array, terms.variables.blocks[1:-1]) for array in (iterate.z + gains * steps, steps)
        )
        z = np.concatenate(list(map(within_limit, *blocks, terms.variables.limits)))

        np.testing.assert_allclose(method.advance(iterate), gains, atol=weights.sum() / ONE)
        np.testing.assert_allclose(objective.duals.T / ONE, y[:, :2], atol=1 / ONE)
        np.testing.assert_allclose(iterate.z, z, atol=2 / ONE)
