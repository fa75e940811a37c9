import dataclasses

import numpy as np
import pytest

from tests.optimize.problems import dense_edges, dense_scores, owners, random_problem
from uod_ray.optimize.parts import Part, SplitObjective, part_borders
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.relaxation import relax, relax_by_primal_dual
from uod_ray.optimize.variables import number_variables
from uod_ray.store.columns import ranges


def some_pairs(problem, positions):
    counts = np.diff(problem.starts)[positions]
    entries = ranges(problem.starts[positions], counts)
    fields = (getattr(problem, name)[entries] for name in ("rows", "columns", "scores"))
    pairs, directions = problem.pairs[positions], problem.directions[positions]
    return Problem(problem.offsets, pairs, directions, np.cumsum([0, *counts]), *fields)


class PartsHere:
    """The pairs, dealt at random to parts in this process."""

    def __init__(self, problem, count, entries=None, threads=1):
        variables = number_variables(problem.offsets, problem.pairs, problem.directions, 2, 3)
        dealt = np.array_split(np.random.default_rng(count).permutation(len(problem.pairs)), count)
        self.parts = [
            Part(some_pairs(problem, positions), variables.edges[positions], entries, None)
            for positions in map(np.sort, dealt)
        ]
        self.objective = SplitObjective(variables, self, threads)

    def map(self, function, *arguments):
        return (function(part, *arguments) for part in self.parts)


@pytest.mark.parametrize(("seed", "entries", "scale"), [(0, None, 1), (1, 5, 1), (2, None, 2.0**-60)])
def test_any_division_gives_the_same_bits_and_the_whole_problems_value(seed, entries, scale):
    problem = random_problem(seed, images=12, regions=20, entries=80, scale=scale)
    problem.scores[:] *= np.repeat(10.0 ** -(np.arange(len(problem.pairs)) % 4), np.diff(problem.starts))
    options = {"solver": "primal-dual", "warm_start": True, "cuts": 1, "graph_bytes": 0, "entries": entries}
    whole = relax(problem, 2, 3, iterations=50, **options)
    two, twenty = (relax_by_primal_dual(PartsHere(problem, n, entries).objective, 50) for n in (2, 20))
    np.testing.assert_equal(vars(two), vars(twenty))
    assert (two.value / whole.value, two.bound / whole.bound) == pytest.approx((1, 1), rel=1e-4)


def test_a_parts_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr("uod_ray.optimize.primal_dual.CHUNK_TERMS", 50)
    problem = random_problem(0, images=12, regions=20, entries=80)
    one, three = (relax_by_primal_dual(PartsHere(problem, 2, threads=n).objective, 20) for n in (1, 3))
    np.testing.assert_equal(vars(one), vars(three))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_pruning_keeps_the_scores_among_as_many_best_regions_as_fit(seed, share):
    problem, rng = random_problem(seed, images=8, regions=15, entries=90), np.random.default_rng(seed)
    x, e = rng.random(problem.regions, np.float32), rng.random(problem.pairs.shape, np.float32)
    most, here = int(share * len(problem.scores)), PartsHere(problem, 3)
    ranks, kept = here.objective.plausible_regions(x, e, most)

    scores, owner, edges = dense_scores(problem), owners(problem), dense_edges(problem, e)
    gains = (scores * (edges + edges.T)[np.ix_(owner, owner)]) @ x
    for image in range(problem.images):
        best_first = np.argsort(-gains[owner == image], kind="stable")
        assert ranks[owner == image][best_first].tolist() == list(range(len(best_first)))

    def among(count):
        return scores * np.outer(ranks < count, ranks < count)

    np.testing.assert_array_equal(sum(map(dense_scores, here.map(Part.prune, ranks, kept))), among(kept))
    assert np.count_nonzero(among(kept)) / 2 <= most
    assert share == 1 or np.count_nonzero(among(kept + 1)) / 2 > most


@pytest.mark.parametrize("seed", range(30))
def test_no_part_exceeds_the_budget(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 50, 100)
    most = int(counts.max() * rng.choice([1, 1.5, 10, 1000]))
    borders = part_borders(counts, most)
    assert (borders[0], borders[-1]) == (0, 100)
    assert np.add.reduceat(counts, borders[:-1]).max() <= most
    assert len(borders) - 1 <= 2 * counts.sum() / most + 1 or most < 2 * counts.max()


def test_normalizing_divides_by_the_number_of_matches(monkeypatch):
    monkeypatch.setattr("uod_ray.optimize.problem._BATCH_SCORES", 16)
    plain = random_problem(0, images=8)
    problem = dataclasses.replace(plain, scores=plain.scores.copy())
    problem.normalize()
    sizes = np.diff(plain.offsets)[owners(plain)]
    np.testing.assert_allclose(dense_scores(problem), dense_scores(plain) / np.outer(sizes, sizes), rtol=1e-6)
