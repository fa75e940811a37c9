"""Sweeps on tiny pictures, with methods that cost almost nothing."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from itertools import product

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.pipeline.small import FREE, picture, write_labels
from tests.running import ROOT, assert_same_tables, started, wait_until, written
from uod_ray import Config, InputError, discover, evaluate, load_run, sweep
from uod_ray.cli import main
from uod_ray.cli.experiments import _parse_variations
from uod_ray.experiments.results import table_of
from uod_ray.experiments.variants import settings_tag
from uod_ray.store.location import Location
from uod_ray.store.status import read_status

SETTINGS = FREE | {"optimize.relaxation": "primal-dual", "optimize.iterations": 3, "cluster.workers": 1}
FLAGS = [flag for key, value in SETTINGS.items() for flag in ("--set", f"{key}={value}")]
VARY = {"optimize.nu": [1, 3], "optimize.seed": [4, 7]}


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for number in range(12):
        (folder / f"{number}.png").write_bytes(picture(number))
    write_labels(
        folder.with_suffix(".csv"), {f"{n}.png": ("ab"[n % 2], (4, 4, 20 + n, 28)) for n in range(12)}
    )
    return folder


@pytest.fixture(scope="module")
def swept(private_ray, photos, tmp_path_factory):
    """A sweep that was killed in its second run and resumed, its table, and the rows that the kill left."""
    out = tmp_path_factory.mktemp("swept")
    flags = [*FLAGS, "--vary", "optimize.nu=1,3", "--vary", "optimize.seed=4,7"]
    with started("sweep", photos, "--out", out, *flags, cwd=ROOT) as job:
        wait_until(lambda: list(out.glob("*seed-7*/thumbnails")), job)
    left, matched = pq.read_table(out / "results.parquet").to_pylist(), written(out)
    table = sweep(photos, out, Config(**SETTINGS), vary=VARY, truth=photos.with_suffix(".csv"))
    assert written(out) == matched
    return out, table, left


def test_each_variant_equals_its_own_job_after_a_kill(swept, photos, tmp_path):
    out, table, left = swept
    rows = table.to_pylist()
    assert 1 <= len(left) < 4 and left[0]["seconds"] == rows[0]["seconds"]
    assert [(row["optimize.nu"], row["optimize.seed"]) for row in rows] == list(product(*VARY.values()))
    for row in rows:
        own = discover(photos, tmp_path, Config(**SETTINGS | {key: row[key] for key in VARY}))
        assert_same_tables(out / row["run"], own)
        assert (row["objective"], row["gap"]) == (
            own.manifest["objective"],
            own.manifest["relaxation"]["gap"],
        )
        figures = evaluate(own, photos.with_suffix(".csv"))
        assert all(row[name] == figures[name] for name in ("corloc", "ap50", "corret", "images"))
    assert {read_status(Location.of(out / name)).state for name in (".", *table["run"].to_pylist())} == {
        "finished"
    }
    assert len({row["objective"] for row in rows}) > 2
    assert pq.read_table(out / "results.parquet").to_pylist() == rows


def test_the_runs_share_one_copy_of_the_shards_and_thumbnails(swept):
    out, table, _ = swept
    runs = [load_run(out / name) for name in table["run"].to_pylist()]
    pairs = pq.read_table(next((out / "similarity").iterdir()), columns=["a", "b"]).to_pylist()
    assert set(Counter((row["a"], row["b"]) for row in pairs).values()) == {1}
    assert len(pairs) == runs[0].manifest["counts"]["pairs"]
    assert [len(list((out / stage).iterdir())) for stage in ("similarity", "relaxation", "ensemble")] == [
        1,
        2,
        4,
    ]
    assert not list(out.glob("*/similarity"))
    first, last = (run.location.path / runs[0].images["thumbnail"][0].as_py() for run in runs[-2:])
    assert first.samefile(last)


def test_a_run_finds_its_scores_after_the_sweep_has_moved_but_not_alone(swept, tmp_path):
    out, table, _ = swept
    name = table["run"][1].as_py()
    before = load_run(out / name)
    a, b = (before.edges[side][0].as_py() for side in ("image", "neighbor"))
    moved = load_run(shutil.copytree(out, tmp_path / "moved") / name)
    assert moved.scores(a, b).nnz and np.array_equal(
        moved.scores(a, b).toarray(), before.scores(a, b).toarray()
    )
    alone = load_run(shutil.move(tmp_path / "moved" / name, tmp_path / "alone"))
    with pytest.raises(InputError, match="keep a sweep's runs in its folder"):
        alone.scores(a, b)
    assert alone.draw_graph().width > 400


def test_other_settings_replace_no_run(swept, photos, tmp_path):
    out, table, _ = swept
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    config = Config(**SETTINGS, objects={"max_per_image": 2})
    (name,) = sweep(photos, tmp_path, config, vary={key: np.array(VARY[key][:1]) for key in VARY})["run"]
    assert [len(load_run(tmp_path / run.as_py()).objects) for run in (table["run"][0], name)] == [12, 24]


def test_the_job_script_sweeps_into_an_object_store(swept, photos, bucket):
    flags = [*FLAGS, "--vary", "optimize.seed=4,7", "--set", "optimize.nu=3"]
    command = [sys.executable, "-m", "jobs.sweep", photos, "--out", bucket.uri, *flags]
    job = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert job.returncode == 0, job.stderr
    header, *lines = (line.split() for line in job.stdout.splitlines())
    assert header[:3] == ["run", "optimize.seed", "objective"] and [line[1] for line in lines] == ["4", "7"]
    assert (job.stderr.count("similarity: done"), job.stderr.count("similarity: reused")) == (1, 1)
    assert (bucket / "results.parquet").exists()
    out, table, _ = swept
    local, stored = load_run(out / table["run"][3].as_py()), load_run((bucket / lines[1][0]).uri)
    assert_same_tables(stored.location.uri, local)
    a, b = (local.edges[side][0].as_py() for side in ("image", "neighbor"))
    assert stored.draw_matches(a, b) == local.draw_matches(a, b)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary optimize.nu=1,0", "optimize.nu = 0"),
        ("--vary optimize.mu=1,2", "did you mean optimize.nu"),
        ("--vary optimize.nu=2,2", "the value 2 twice"),
        ("--vary optimize.nu=1 --vary optimize.nu=2", "names optimize.nu twice"),
        ("--vary optimize.nu", "expected KEY=A,B,C"),
        ("--vary optimize.nu=1,,2", "expected KEY=A,B,C"),
        ("--vary optimize=1", "the section optimize"),
        ("--vary cluster.workers=1,2", "changes no result"),
        ("--vary preset=paper,shallow", "unknown preset"),
        ("--vary descriptor.method=who,absent:Class", "cannot be imported"),
        ("--vary optimize.nu=1,2 --truth absent.json", "absent.json"),
    ],
)
def test_a_wrong_combination_stops_the_sweep_before_any_work(photos, tmp_path, capfd, flags, message):
    with pytest.raises(SystemExit) as stop:
        main(["sweep", str(photos), "--out", str(tmp_path / "out"), *flags.split()])
    assert (stop.value.code, list(tmp_path.iterdir())) == (2, [])
    assert message in capfd.readouterr().err


@pytest.mark.parametrize("vary", [{}, {"seed": []}, {"seed": 3}, {"preset": "deep"}, {"seed": range(10**12)}])
def test_python_needs_a_short_list_of_values(photos, tmp_path, vary):
    with pytest.raises(InputError, match=r"vary|at most 10,000"):
        sweep(photos, tmp_path, vary=vary)


def test_values_are_read_as_settings_are_and_any_mixture_makes_a_column(tmp_path):
    texts = ["a=5, auto", "b=1,2.5", "c=True,false", 'd=[1,2],[3],"x,y"', "e=mine:A,who"]
    values = _parse_variations(texts)
    assert values["d"] == [[1, 2], [3], "x,y"]
    rows = [{key: each[at] for key, each in values.items()} | {"f": {}, "g": None} for at in (0, 1)]
    pq.write_table(table_of(rows), tmp_path / "table.parquet")
    assert pq.read_table(tmp_path / "table.parquet").to_pydict() == {
        "a": ["5", "auto"],
        "b": [1.0, 2.5],
        "c": [True, False],
        "d": [json.dumps([1, 2]), "[3]"],
        "e": ["mine:A", "who"],
        "f": [[], []],
        "g": [None, None],
    }


def test_a_runs_name_stands_for_the_settings_that_change_its_result():
    same = [Config(), Config(optimize={"nu": 5}), Config(cluster={"workers": 1})]
    others = [Config("deep"), Config(seed=1), Config(experimental={"teaching": {"threshold": 0.123}})]
    assert len(set(map(settings_tag, same))) == 1
    assert len(set(map(settings_tag, same + others))) == 4
