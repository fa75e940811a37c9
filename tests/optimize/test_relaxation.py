import dataclasses

import numpy as np
import pytest

from tests.optimize.problems import (
    counts,
    integer_optimum,
    objective,
    problem_without_scores,
    random_problem,
    relaxed_optimum,
    thin_problem,
)
from uod_ray.optimize import primal_dual, subgradient
from uod_ray.optimize.relaxation import relax
from uod_ray.optimize.subgradient import affordable_cuts

SOLVERS = {
    "primal-dual": {"solver": "primal-dual", "warm_start": True, "cuts": 1},
    "warm": {"solver": "subgradient", "warm_start": True, "cuts": 200},
    "cold": {"solver": "subgradient", "warm_start": False, "cuts": 1000},
}
every_solver = pytest.mark.parametrize("name", SOLVERS)


def solve(problem, name, nu=2, tau=2, **options):
    return relax(problem, nu, tau, **{"iterations": 500, "graph_bytes": 2**30, **SOLVERS[name], **options})


def assert_identical(a, b):
    np.testing.assert_equal(vars(a), vars(b))


@every_solver
@pytest.mark.parametrize("seed", range(6))
def test_solvers_approach_the_linear_programmes_optimum_from_both_sides(name, seed):
    problem = random_problem(seed, images=7, regions=10, entries=30)
    optimum, relaxed = relaxed_optimum(problem, 2, 2), solve(problem, name)
    assert (relaxed.solver, relaxed.note) == (SOLVERS[name]["solver"], None)
    assert 0.98 * optimum <= relaxed.value <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= relaxed.bound <= 1.01 * optimum
    assert relaxed.value == pytest.approx(objective(problem, relaxed.x, relaxed.e), rel=1e-5)
    assert np.max(counts(problem, relaxed.x, relaxed.e)) <= 2 + 1e-6
    assert 0 <= min(relaxed.x.min(), relaxed.e.min()) <= max(relaxed.x.max(), relaxed.e.max()) <= 1
    assert not relaxed.e[~problem.directions].any()


@every_solver
@pytest.mark.parametrize("seed", range(6))
def test_no_bound_is_below_the_integer_optimum(name, seed):
    problem = random_problem(seed, images=4, regions=5)
    history = solve(problem, name, cuts=30).history
    assert min(record["bound"] for record in history) >= integer_optimum(problem, 2, 2) * (1 - 1e-6)


@pytest.mark.parametrize(
    ("name", "graph_bytes", "iterations"),
    [*((name, 2**30, 25) for name in SOLVERS), ("warm", 2**30, 60), ("warm", 0, 25), ("cold", 0, 25)],
)
def test_resuming_after_any_step_gives_the_same_bits(name, graph_bytes, iterations):
    problem, states = random_problem(1, images=10, regions=20, entries=60), []

    def keep(step):
        states.append({key: array.copy() for key, array in step.state().items()})

    options = {"iterations": iterations, "cuts": 12, "graph_bytes": graph_bytes}
    whole = solve(problem, name, on_step=keep, **options)
    for done, state in enumerate(states, 1):
        for array in state.values():
            array.flags.writeable = False
        steps = []
        assert_identical(solve(problem, name, resume=state, on_step=steps.append, **options), whole)
        assert len(steps) == len(states) - done


@pytest.mark.parametrize("seed", range(3))
def test_the_loop_stops_once_it_is_close_but_not_before_15_cuts(seed):
    relaxed = solve(thin_problem(seed), "warm", nu=5, tau=2)
    gaps = [1 - row["value"] / row["bound"] for row in relaxed.history if row["solver"] == "subgradient"]
    assert len(gaps) == relaxed.cuts >= 15
    assert gaps[-1] <= 0.008 < min(gaps[14:-1], default=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_dozen_warm_cuts_close_the_gap_where_the_solution_is_thin(seed):
    relaxed = solve(thin_problem(seed), "warm", nu=5, tau=2, cuts=12)
    assert relaxed.x.max() < 0.25
    last = relaxed.history[-1]
    assert (last["solver"], last["iteration"]) == ("subgradient", 12)
    assert last["value"] >= 0.99 * last["bound"]


@pytest.mark.parametrize(("iterations", "cuts", "better"), [(500, 2, "primal-dual"), (1, 14, "subgradient")])
def test_a_loop_that_does_not_converge_leaves_the_better_solution(iterations, cuts, better):
    problem = random_problem(1, images=10, regions=20, entries=60)
    relaxed = solve(problem, "warm", iterations=iterations, cuts=cuts)
    last = {row["solver"]: row["value"] for row in relaxed.history}
    assert (relaxed.solver, relaxed.cuts, relaxed.value) == (better, cuts, max(last.values()))
    assert relaxed.value == pytest.approx(objective(problem, relaxed.x, relaxed.e), rel=1e-5)
    assert relaxed.bound == min(row["bound"] for row in relaxed.history)
    assert f"not converged at cut {cuts}" in relaxed.note


def test_only_large_problems_get_fewer_exact_cuts():
    a_class_of_50_images = 50 * 49 * 1000
    sizes = 0, a_class_of_50_images, 20_000_000, 10**12
    assert [affordable_cuts(100, terms) for terms in sizes] == [100, 100, 6, 1]


def test_only_a_poor_warm_start_has_its_cuts_limited_by_size(monkeypatch):
    monkeypatch.setattr(subgradient, "FULL_LOOP_TERMS", 100)
    good, poor = (solve(thin_problem(0), "warm", nu=5, iterations=iterations) for iterations in (500, 2))
    assert (good.solver, good.note, poor.cuts) == ("subgradient", None, 1)


def test_each_step_gives_the_last_gap_that_was_measured():
    steps = []
    relaxed = solve(thin_problem(0), "warm", nu=5, on_step=steps.append)
    assert steps[0].gap is None
    assert steps[-1].gap == pytest.approx(1 - relaxed.value / relaxed.bound)


def test_the_state_of_another_problem_is_refused():
    steps = []
    solve(random_problem(0), "primal-dual", on_step=steps.append)
    with pytest.raises(ValueError, match="another problem"):
        solve(random_problem(1), "primal-dual", resume=steps[-1].state())


def test_threads_do_not_change_a_bit(monkeypatch):
    problem = random_problem(2, images=12, regions=20, entries=100)
    in_one_chunk = solve(problem, "primal-dual", iterations=30)
    monkeypatch.setattr(primal_dual, "CHUNK_TERMS", 100)
    one, three = (solve(problem, "primal-dual", iterations=30, threads=threads) for threads in (1, 3))
    assert_identical(one, three)
    assert one.value == pytest.approx(in_one_chunk.value, rel=1e-4)


@pytest.mark.parametrize("name", ["warm", "cold"])
def test_a_graph_over_the_budget_leaves_the_primal_dual_solution_and_a_note(name):
    problem = random_problem(3)
    relaxed = solve(problem, name, graph_bytes=100)
    assert "its budget is 100" in relaxed.note
    assert_identical(dataclasses.replace(relaxed, note=None), solve(problem, "primal-dual"))


@every_solver
@pytest.mark.parametrize("scale", [2.0**-80, 2.0**80])
def test_the_scale_of_the_scores_does_not_matter(name, scale):
    plain, scaled = (solve(random_problem(4, scale=factor), name, cuts=20) for factor in (1, scale))
    np.testing.assert_array_equal(scaled.x, plain.x)
    assert (scaled.value / scale, scaled.bound / scale) == (plain.value, plain.bound)


@every_solver
def test_entries_leaves_out_the_rest_of_each_pair(name):
    problem = random_problem(5)
    lengths = np.diff(problem.starts)
    leading = np.arange(len(problem.scores)) - problem.starts[:-1].repeat(lengths) < 3
    trimmed = dataclasses.replace(
        problem,
        starts=np.cumsum([0, *np.minimum(lengths, 3)]),
        **{field: getattr(problem, field)[leading] for field in ("rows", "columns", "scores")},
    )
    assert_identical(solve(problem, name, entries=3, cuts=20), solve(trimmed, name, cuts=20))


@every_solver
def test_two_images_below_their_limits_take_every_term(name):
    problem = random_problem(6, images=2, regions=4)
    relaxed = solve(problem, name, nu=5, tau=10, cuts=40)
    everything = problem.scores.sum() * problem.directions.sum()
    assert (relaxed.value, relaxed.bound) == pytest.approx((everything, everything), rel=0.01)


@every_solver
@pytest.mark.parametrize("pairs", [[], [(0, 1), (1, 2)]])
def test_no_scores_give_an_objective_of_0(name, pairs):
    relaxed = solve(problem_without_scores(pairs), name)
    assert (relaxed.value, relaxed.bound, relaxed.cuts) == (0, 0, 0)
    assert (relaxed.x.shape, relaxed.e.shape) == ((7,), (len(pairs), 2))


@pytest.mark.parametrize("options", [{"solver": "simplex"}, {"cuts": 0}, {"entries": 0}, {"nu": 0}])
def test_settings_out_of_range_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(random_problem(0), "warm", **options)
