"""A head that has our dependencies, but not our package."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import time
import venv
from pathlib import Path

import pytest

from tests.cluster.nodes import cluster
from tests.pipeline.small import SIDE
from tests.running import AFTER_REGIONS, ROOT, assert_same_tables, copy_of, descendants, uod_ray, wait_until
from uod_ray import load_run

SUBMIT = ("submit", "--working-dir", ".", "--entrypoint-resources", '{"large": 1}')


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder)
    # A folder named in a .pth file is importable, but its own .pth files, which install us, are not read.
    site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    assert subprocess.run([python, "-I", "-c", "import uod_ray"], capture_output=True).returncode
    with cluster(cpus=1, python=python, RAY_metrics_report_interval_ms="500") as nodes:
        yield nodes


def status_of(run):
    return json.loads(uod_ray("status", run, "--json").stdout)


def test_a_job_is_watched_and_killed_and_the_next_compiles_nothing(head, drawings, undisturbed, tmp_path):
    out, upload = copy_of(undisturbed, tmp_path / "watched", without=AFTER_REGIONS), tmp_path / "upload"
    for folder in ("uod_ray", "jobs"):
        shutil.copytree(ROOT / folder, upload / folder, ignore=shutil.ignore_patterns("__pycache__"))
    submit = ("submit", "--no-wait", "--working-dir", upload, "--submission-id")
    command = ("--", "env", "NUMBA_DEBUG_CACHE=1", "python", "jobs/discover.py", drawings[0], "--out", out)
    seen = {}

    def is_seen(metric, value):
        time.sleep(0.25)
        seen.update(head.metrics())
        return seen.get((f"ray_uod_progress_{metric}", "watched", "similarity")) == value

    # Its driver holds the only CPU, so this job stays at its first step.
    assert head.job(*submit, "stuck", "--entrypoint-num-cpus", 1, *command).returncode == 0
    wait_until(lambda: is_seen("planned", 153))
    assert (
        seen["ray_uod_lost_workers", "watched", None] == seen["ray_uod_skipped_images", "watched", None] == 0
    )
    status = wait_until(lambda: (found := status_of(out))["waiting"] and found["progress"] and found)
    assert (status["state"], status["stage"], status["ray_submission_id"]) == (
        "running",
        "similarity",
        "stuck",
    )
    (driver,) = descendants(head.keeper.pid, "python jobs/discover.py")
    driver.kill()
    wait_until(lambda: status_of(out)["state"] == "failed", seconds=30)

    (upload / "notes.txt").write_text("an edit, after which Ray unpacks the upload at another path")
    assert head.job(*submit, "second", *command).returncode == 0
    wait_until(lambda: is_seen("done", 153))
    log = head.job("logs", "--follow", "second").stdout
    assert "Job 'second' succeeded" in log, log
    assert "[cache] data loaded" in log and "[cache] data saved" not in log
    assert status_of(out)["state"] == "finished"
    assert_same_tables(out, undisturbed)
    progress = [line for line in log.split("\n") if line.startswith("similarity: ")]
    assert any("/153" in line for line in progress)
    assert all(line.isprintable() for line in progress)


def test_learn_and_detect_are_jobs_too(head, drawings, taught, tmp_path):
    (run, examples), second = taught, tmp_path / "detected"
    first = copy_of(
        run, tmp_path / "learnt", without=["features", "detections", "model", "*.json", "objects.*"]
    )
    for arguments in (
        ("jobs/learn.py", drawings[0], "--examples", examples, "--out", first, "--set", f"dino.side={SIDE}"),
        ("jobs/detect.py", drawings[0] / "picture_018.png", "--model", first, "--out", second),
    ):
        job = head.job(*SUBMIT, "--", "python", *arguments)
        assert job.returncode == 0, job.stdout
    assert_same_tables(first, run)
    expected = [row for row in run.objects.to_pylist() if row["image"] == "picture_018.png"]
    assert load_run(second).objects.to_pylist() == expected != []


def test_a_failed_run_is_a_failed_job(head, tmp_path):
    arguments = ("voc-6x2", "--root", tmp_path, "--setting", "mixed", "--out", tmp_path / "run")
    job = head.job(*SUBMIT, "--submission-id", "bad", "--", "python", "jobs/benchmark.py", *arguments)
    assert job.returncode != 0
    assert "has no ImageSets" in job.stdout
    assert "Job 'bad' failed" in head.job("status", "bad").stdout


def test_a_run_directory_that_ray_would_delete_is_refused(head, drawings):
    job = head.job(*SUBMIT, "--", "python", "jobs/discover.py", drawings[0], "--out", "run")
    assert job.returncode != 0
    assert "give an absolute --out" in job.stdout


def test_the_head_refuses_another_token(head):
    job = head.job("list", RAY_AUTH_TOKEN="0" * 64)
    assert job.returncode != 0
    assert "uthentication" in job.stdout


def test_another_version_of_ray_gets_one_line(head, drawings, tmp_path):
    program = "import ray, uod_ray.cli; ray.__version__ = '2.7.0'; uod_ray.cli.main()"
    arguments = ("discover", drawings[0], "--out", tmp_path, "--address", head.address)
    job = subprocess.run(
        [sys.executable, "-c", program, *arguments], env=head.environment, capture_output=True, text=True
    )
    assert job.returncode == 2 and "Traceback" not in job.stderr
    assert re.search(
        r"it runs Ray 2\.61\S* on Python \S+, and this is Ray 2\.7\.0", job.stderr.splitlines()[-1]
    )
