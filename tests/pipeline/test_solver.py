"""Whole runs with another greedy seed, with a cut that hangs, or with scores that exceed one process."""

import itertools
import re

import pytest

from tests.running import assert_same_tables, copy_of, max_flow_processes, reused
from uod_ray import Config, discover, solve
from uod_ray.errors import InputError
from uod_ray.execution.watcher import Watcher


def test_a_new_greedy_seed_repeats_only_the_ensemble(drawings, undisturbed, tmp_path):
    run = discover(drawings[0], copy_of(undisturbed, tmp_path), Config(optimize={"seed": 1, "runs": 5}))
    assert set(run.manifest["stages"]) - reused(run) == {"ensemble", "results"}
    assert len(list(tmp_path.glob("ensemble/*"))) == 2


def test_solve_reaches_a_runs_objective_on_its_scores(undisturbed):
    names = undisturbed.images["image"].to_pylist()
    pairs = itertools.combinations(range(len(names)), 2)
    solution = solve({(i, j): undisturbed.scores(names[i], names[j]) for i, j in pairs})
    assert solution.objective == pytest.approx(undisturbed.manifest["objective"], rel=0.01)
    assert solution.bound == pytest.approx(undisturbed.manifest["relaxation"]["bound"], rel=0.002)


def test_a_cut_that_hangs_ends_with_a_finished_run_and_a_note(
    drawings, undisturbed, tmp_path, monkeypatch, capfd
):
    note = Watcher.note

    def hang_after_two_cuts(watcher, step):
        note(watcher, step)
        if (step.solver, step.done) == ("subgradient", 2):
            max_flow_processes()[0].suspend()

    monkeypatch.setattr(Watcher, "note", hang_after_two_cuts)
    run = discover(
        drawings[0], copy_of(undisturbed, tmp_path), Config(optimize={"cut_seconds": 5, "runs": 5})
    )
    solved = run.manifest["relaxation"]
    assert "at cut 3, max-flow was abandoned after 5 s" in solved["note"]
    assert solved["note"] in capfd.readouterr().err
    assert (solved["cuts"], solved["value"]) == (2, max(row["value"] for row in solved["history"]))
    assert len(run.objects) == len(undisturbed.objects)
    assert not max_flow_processes()


def test_scores_over_the_budget_are_solved_in_parts_that_resume_and_repair(
    drawings, undisturbed, tmp_path, monkeypatch, capfd
):
    most = undisturbed.manifest["counts"]["scores"] * 6 // 10
    config = Config(optimize={"scores_gib": most * 8 / 2**30, "runs": 5}, cluster={"checkpoint_seconds": 0})
    out, note, steps = copy_of(undisturbed, tmp_path, without=["relaxation"]), Watcher.note, []

    def stop_once(watcher, step):
        note(watcher, step)
        steps.append(step.done)
        if steps == [1, 2, 3]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Watcher, "note", stop_once)
        with pytest.raises(KeyboardInterrupt):
            discover(drawings[0], out, config)
        config = Config(optimize=config.optimize)
        run = discover(drawings[0], out, config)
    assert steps == list(range(1, len(steps) + 1))

    solved, whole = run.manifest["relaxation"], undisturbed.manifest["relaxation"]
    warm_start = [row for row in whole["history"] if row["solver"] == "primal-dual"][-1]
    assert (solved["solver"], solved["parts"], whole["parts"]) == ("primal-dual", 2, 1)
    assert solved["value"] == pytest.approx(warm_start["value"], rel=0.001)
    assert run.manifest["objective"] == pytest.approx(undisturbed.manifest["objective"], rel=0.01)
    held = re.findall(r"([\d,]+) scores (?:each|are left)", capfd.readouterr().err)
    assert len(held) == 3
    assert all(0 < int(count.replace(",", "")) <= most for count in held)
    assert not list(out.glob("relaxation/*/checkpoint-*"))

    next(out.glob("relaxation/*/scores-*")).write_bytes(b"damaged")
    assert "relaxation" not in reused(
        discover(drawings[0], copy_of(run, tmp_path / "again", ["results", "again"]), config)
    )
    assert_same_tables(tmp_path / "again", run)


def test_without_the_relaxation_the_scores_are_pruned_too(drawings, undisturbed, tmp_path):
    budget = undisturbed.manifest["counts"]["scores"] * 0.6 * 8 / 2**30
    config = Config(optimize={"scores_gib": budget, "relaxation": "none", "runs": 5})
    run = discover(drawings[0], copy_of(undisturbed, tmp_path), config)
    assert [run.manifest["relaxation"][name] for name in ("solver", "parts")] == ["none", 2]
    assert run.manifest["objective"] == pytest.approx(undisturbed.manifest["objective"], rel=0.05)


def test_a_budget_below_one_pair_is_refused(drawings, undisturbed, tmp_path):
    with pytest.raises(InputError, match=r"optimize\.scores_gib = 1e-09"):
        discover(drawings[0], copy_of(undisturbed, tmp_path), Config(optimize={"scores_gib": 1e-9}))


def test_a_budget_that_would_leave_no_score_is_refused(private_ray, drawings, tmp_path):
    rows = [f"{name},10,10,90,90" for name in drawings[1]]
    (tmp_path / "boxes.csv").write_text("\n".join(["image,x0,y0,x1,y1", *rows]))
    config = Config(similarity={"method": "cosine"}, optimize={"scores_gib": 40 * 8 / 2**30})
    with pytest.raises(InputError, match="even one region of each image"):
        discover(drawings[0], tmp_path / "run", config, boxes=tmp_path / "boxes.csv")
