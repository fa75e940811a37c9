import copy
import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from tests.optimize.problems import thin_problem
from uod_ray import Config, InputError, solve
from uod_ray.solving import graph_budget

SETTINGS = [
    {"relaxation": "primal-dual"},
    {"relaxation": "primal-dual", "iterations": 1},
    {"relaxation": "primal-dual", "relaxation_entries": 1},
    {"relaxation": "none"},
    {"relaxation": "subgradient"},
    {"relaxation": "subgradient", "warm_start": False, "cuts": 5},
    {"relaxation": "subgradient", "graph_gib": 0.0},
]
QUICK = Config(optimize={"nu": 2, "tau": 2, "relaxation": "primal-dual", "runs": 3})


def random_matrices(seed, images=4, regions=4):
    """Some pairs are missing, and some are given from the later image to the earlier."""
    rng = np.random.default_rng(seed)
    sizes, matrices = rng.integers(1, regions + 1, images), {}
    for i, j in itertools.combinations(range(images), 2):
        if j == i + 1 or rng.random() < 0.7:
            pair = (i, j) if rng.random() < 0.5 else (j, i)
            shape = sizes[list(pair)]
            matrices[pair] = rng.exponential(size=shape) * (rng.random(shape) < 0.7)
    return matrices, sizes


def pair_score(matrices, regions, i, j):
    if (i, j) in matrices:
        return matrices[i, j][np.ix_(regions[i], regions[j])].sum()
    return pair_score(matrices, regions, j, i) if (j, i) in matrices else 0


def brute_force(matrices, sizes, nu, tau):
    images = range(len(sizes))
    return max(
        sum(sum(sorted(pair_score(matrices, regions, i, j) for j in images)[-tau:]) for i in images)
        for regions in itertools.product(*(itertools.combinations(range(p), min(nu, p)) for p in sizes))
    )


@pytest.mark.parametrize("seed", range(28))
def test_the_optimum_lies_between_the_objective_and_the_bound(seed):
    matrices, sizes = random_matrices(seed)
    nu, tau = np.random.default_rng(seed).integers(1, 4, 2).tolist()
    solution = solve(matrices, Config(optimize={"nu": nu, "tau": tau, "runs": 3, **SETTINGS[seed % 7]}))
    assert solution.objective * (1 - 1e-12) <= brute_force(matrices, sizes, nu, tau) <= solution.bound

    assert [len(set(regions)) for regions in solution.regions] == np.minimum(sizes, nu).tolist()
    gains = [
        [pair_score(matrices, solution.regions, i, j) for j in js] for i, js in enumerate(solution.edges)
    ]
    assert solution.objective == pytest.approx(sum(map(sum, gains)), rel=1e-12)
    for regions, scores, own in zip(solution.regions, solution.scores, gains, strict=True):
        assert len(own) <= tau and min(own, default=1) > 0
        assert own == sorted(own, reverse=True)
        assert scores[regions].tolist() == sorted(scores[regions], reverse=True)


def test_planted_objects_come_first_and_link_their_own_kind():
    rng = np.random.default_rng(3)
    planted, matrices = rng.integers(0, 20, 12), {}
    for i, j in itertools.combinations(range(12), 2):
        matrices[i, j] = rng.random((20, 20))
        matrices[i, j][planted[i], planted[j]] += 10 * (i % 2 == j % 2)
    solution = solve(matrices, Config(optimize={"nu": 2, "tau": 5}))
    assert [regions[0] for regions in solution.regions] == planted.tolist()
    assert [scores.argmax() for scores in solution.scores] == planted.tolist()
    assert [{j % 2 for j in edges} for edges in solution.edges] == [{0}, {1}] * 6


def with_repeated_entries(matrix):
    half = sparse.coo_array(matrix / 2)
    return sparse.coo_array((np.tile(half.data, 2), np.tile(half.coords, 2)), matrix.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda matrix: matrix.astype(">f2"),
        sparse.csc_matrix,
        sparse.dok_array,
        sparse.lil_array,
        with_repeated_entries,
    ],
)
def test_the_form_of_a_matrix_changes_nothing_and_it_is_left_as_it_was(form):
    matrices = {pair: np.round(8 * matrix) for pair, matrix in random_matrices(5, 6, 9)[0].items()}
    turned = {(np.int32(j), np.uint8(i)): form(matrix.T) for (i, j), matrix in reversed(matrices.items())}
    before = copy.deepcopy(turned)
    np.testing.assert_equal(vars(solve(turned, QUICK)), vars(solve(matrices, QUICK)))
    assert list(map(repr, turned.values())) == list(map(repr, before.values()))


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_scores_beyond_float32_give_the_same_choice(scale):
    matrices, _ = random_matrices(6, 6, 9)
    plain, scaled = solve(matrices, QUICK), solve({pair: scale * m for pair, m in matrices.items()}, QUICK)
    np.testing.assert_equal((scaled.regions, scaled.edges), (plain.regions, plain.edges))
    assert (scaled.objective / scale, scaled.bound / scale) == (plain.objective, plain.bound)


def test_an_image_that_matches_nothing_has_no_neighbors_and_one_in_no_pair_no_regions():
    solution = solve({(0, 2): [[0, 3]], (2, 3): np.zeros((2, 3))}, QUICK)
    assert [regions.tolist() for regions in solution.regions] == [[0], [], [1, 0], [0, 1]]
    assert [edges.tolist() for edges in solution.edges] == [[2], [], [0], []]
    assert solution.objective == 6
    nothing = solve({(0, 1): sparse.csr_array((2, 3))})
    assert (nothing.objective, nothing.bound) == (0, 0)


def test_the_greedy_seed_follows_the_seed_unless_it_is_given():
    matrices, _ = random_matrices(7, 15, 30)

    def objective(seed, /, **optimize):
        settings = {"nu": 1, "tau": 2, "relaxation": "none", "runs": 1, **optimize}
        return solve(matrices, Config(seed=seed, optimize=settings)).objective

    assert objective(0) != objective(1) == objective(0, seed=1)


ONES = np.ones((2, 3))


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([ONES], "must map pairs"),
        ({}, "no pair"),
        *(({key: ONES}, "image numbers") for key in [3, (0, 1, 2), ("a", "b"), (0, -1), (0, 1.5), (0, True)]),
        ({(0, 10**12): ONES}, "image numbers"),
        ({(1, 1): np.eye(2)}, "with itself"),
        ({(0, 1): ONES, (1, 0): ONES.T}, r"both \(0, 1\) and \(1, 0\)"),
        ({(0, 1): ONES, (1, 2): ONES}, r"\(1, 2\).*image 1 has 3 regions"),
        *(({(0, 1): matrix}, "real numbers") for matrix in [None, "text", [[1, None]], ONES * 1j]),
        *(({(0, 1): matrix}, "must be a matrix") for matrix in [1.0, np.ones(3), np.ones((2, 2, 2))]),
        ({(0, 1): [[1, 2], [3]]}, "not a matrix of numbers"),
        *(({(0, 1): sparse.csr_array(shape)}, "1 to 65,535 regions") for shape in [(0, 3), (2, 2**16)]),
        *(
            ({(0, 1): form([[1, bad]])}, "NaN or inf")
            for bad in (np.nan, np.inf)
            for form in (list, sparse.coo_array)
        ),
        *(({(0, 1): form([[1, -2]])}, "negative score -2") for form in (list, sparse.csr_array)),
        ({(0, 1): np.ma.masked_greater([[1, 9]], 5)}, "masked"),
        ({(0, 1): sparse.csr_array(([1.0], [7], [0, 1]), (1, 2))}, "damaged"),
        ({(0, 1): 1e308 * ONES}, "scale them down"),
    ],
)
def test_bad_scores_are_refused_by_name(scores, message):
    with pytest.raises(InputError, match=message):
        solve(scores)


def test_settings_must_be_a_config():
    with pytest.raises(InputError, match=r"uod_ray\.Config"):
        solve({(0, 1): ONES}, {"nu": 1})


def test_the_graph_gets_the_memory_that_the_driver_can_spare_unless_its_size_is_given():
    def budget(driver_gib, **optimize):
        return (
            graph_budget(Config(cluster={"driver_gib": driver_gib}, optimize=optimize), thin_problem(0))
            / 2**30
        )

    assert 17.9 < budget(24) < 18
    assert budget(0.0001) == 0 < budget(0)
    assert budget(24, graph_gib=2) == 2


def test_it_imports_no_ray_and_leaves_no_file(tmp_path):
    program = "import sys, uod_ray; print(uod_ray.solve({(0, 1): [[2]]}).objective, 'ray' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "4.0 False\n", done.stderr
    assert not list(tmp_path.iterdir())
