import numpy as np
import pytest

from tests.optimize.problems import (
    counts,
    dense_edges,
    dense_scores,
    objective,
    ones,
    owners,
    problem_without_scores,
    random_problem,
)
from uod_ray.optimize import greedy
from uod_ray.optimize.greedy import greedy_index, greedy_runs


def papers_ascent(problem, x, e, nu, tau, seed):
    rng = np.random.default_rng(seed)
    scores, owner = dense_scores(problem), owners(problem)
    x, e, allowed = x.astype(float), dense_edges(problem, e), dense_edges(problem, problem.directions)
    for _ in range(11):
        for i in rng.permutation(problem.images):
            gains = scores[owner == i] @ ((e + e.T)[i, owner] * x)
            x[owner == i] = np.isin(np.arange(len(gains)), np.argsort(-gains, kind="stable")[:nu])
        chosen = (owner == np.arange(problem.images)[:, None]) * x
        for i, pair_scores in enumerate(chosen @ scores @ chosen.T):
            best = [j for j in np.argsort(-pair_scores, kind="stable") if allowed[i, j]][:tau]
            e[i] = np.isin(np.arange(problem.images), best)
    return x, e


@pytest.mark.parametrize("seed", range(25))
def test_a_run_is_the_papers_algorithm(seed):
    problem = random_problem(seed, images=9, regions=20, entries=200)
    rng = np.random.default_rng(seed)
    x, e = (start * rng.choice(np.float32([0, 0.25, 0.5, 1]), start.shape) for start in ones(problem))
    [solution] = greedy_runs(problem, x, e, 2, 3, [[seed, 1]])
    expected_x, expected_e = papers_ascent(problem, x, e, 2, 3, [seed, 1])
    np.testing.assert_array_equal(solution.x, expected_x)
    np.testing.assert_array_equal(dense_edges(problem, solution.e), expected_e)
    assert solution.objective == pytest.approx(objective(problem, solution.x, solution.e))


@pytest.mark.parametrize("seed", range(10))
def test_every_pass_keeps_the_limits_and_none_lowers_the_objective(seed, monkeypatch):
    problem = random_problem(seed, images=12, regions=15, entries=80)
    candidates = counts(problem, ones(problem)[0], problem.directions)
    objectives = []
    for passes in range(1, 7):
        monkeypatch.setattr(greedy, "PASSES", passes)
        [solution] = greedy_runs(problem, *ones(problem), 3, 4, [[seed]])
        np.testing.assert_array_equal(
            counts(problem, solution.x, solution.e), np.minimum(candidates, [[3], [4]])
        )
        assert not (solution.e & ~problem.directions).any()
        objectives.append(solution.objective)
    assert objectives == sorted(objectives)


def test_a_run_does_not_depend_on_the_others_in_its_call():
    problem = random_problem(0, images=15, regions=20, entries=100)
    x, e = ones(problem)
    for array in (x, e, *vars(problem).values()):
        array.flags.writeable = False
    seeds = [[7, run] for run in range(5)]
    together = greedy_runs(problem, x, e, 2, 3, seeds, greedy_index(problem))
    assert len({solution.objective for solution in together}) > 1
    for seed, solution in zip(seeds, together, strict=True):
        np.testing.assert_equal(vars(greedy_runs(problem, x, e, 2, 3, [seed])[0]), vars(solution))


@pytest.mark.parametrize("pairs", [[], [(0, 1), (1, 2)]])
def test_images_without_scores_still_get_regions(pairs):
    problem = problem_without_scores(pairs)
    [solution] = greedy_runs(problem, *ones(problem), 2, 10, [[0]])
    assert solution.objective == 0
    assert counts(problem, solution.x, solution.e)[0].tolist() == [2, 1, 2]


def test_a_start_of_the_wrong_shape_is_refused():
    problem = random_problem(0)
    x, e = ones(problem)
    with pytest.raises(ValueError, match="shapes"):
        greedy_runs(problem, x[1:], e, 2, 2, [[0]])
