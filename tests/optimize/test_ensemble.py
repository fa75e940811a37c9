import numpy as np
import pytest

from tests.optimize.problems import dense_edges, dense_scores, owners, problem_without_scores, random_problem
from uod_ray.optimize.ensemble import best_partners, final_edges, region_scores


@pytest.mark.parametrize("seed", range(15))
def test_a_region_scores_its_best_matches_in_its_best_neighbors(seed):
    problem, rng = random_problem(seed, images=8, entries=30), np.random.default_rng(seed)
    x, e = rng.random(problem.regions) < 0.6, rng.random(problem.directions.shape) < 0.7
    scores, edges, owner = dense_scores(problem) * x, dense_edges(problem, e), owners(problem)
    expected = [
        x[k] * sum(sorted(scores[k, owner == j].max() for j in np.flatnonzero(edges[i]))[-2:])
        for k, i in enumerate(owner)
    ]
    np.testing.assert_allclose(region_scores(problem, x, e, 2), expected)


@pytest.mark.parametrize("seed", range(15))
def test_final_edges_are_the_best_that_add_something(seed):
    problem = random_problem(seed, images=8, regions=4)
    chosen = np.random.default_rng(seed).integers(np.diff(problem.offsets))
    regions = problem.offsets[:-1] + chosen
    pair_scores = dense_scores(problem)[np.ix_(regions, regions)] * dense_edges(problem, problem.directions)
    expected = [[i, j] for i, row in enumerate(pair_scores) for j in np.argsort(-row)[:3] if row[j] > 0]
    edges, scores = final_edges(problem, chosen, 3)
    assert edges.tolist() == expected
    assert scores.tolist() == [pair_scores[i, j] for i, j in expected]


@pytest.mark.parametrize("pairs", [[], [(0, 1), (1, 2)]])
def test_without_scores_there_are_no_edges(pairs):
    problem = problem_without_scores(pairs)
    assert region_scores(problem, np.ones(7, bool), problem.directions, 2).tolist() == [0] * 7
    edges, scores = final_edges(problem, np.zeros(3, int), 2)
    assert (edges.shape, scores.shape) == ((0, 2), (0,))


def test_a_region_of_another_image_is_refused():
    with pytest.raises(ValueError, match="one region of each"):
        final_edges(problem_without_scores(), np.array([0, 1, 0]), 2)


@pytest.mark.parametrize("seed", range(15))
def test_the_best_partner_holds_the_best_match_among_pooled_regions(seed):
    problem, rng = random_problem(seed, images=8, entries=10), np.random.default_rng(seed)
    x, e = rng.random(problem.regions) < 0.6, rng.random(problem.directions.shape) < 0.7
    chosen, owner, images = rng.integers(np.diff(problem.offsets)), owners(problem), np.arange(0, 8, 2)
    matches = (dense_scores(problem) * x)[problem.offsets[:-1] + chosen] * dense_edges(problem, e)[:, owner]
    matched = [i for i in images if matches[i].any()]
    edges, scores = best_partners(problem, x, e, images, chosen)
    assert edges.tolist() == [[i, owner[matches[i].argmax()]] for i in matched]
    assert scores.tolist() == [matches[i].max() for i in matched]
