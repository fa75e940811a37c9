import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.running import descendants, is_alive, wait_until
from uod_ray import activity
from uod_ray.cli import main
from uod_ray.errors import InputError, RunError
from uod_ray.progress import Progress
from uod_ray.store import lock, status
from uod_ray.store.directory import open_directory
from uod_ray.store.location import Location
from uod_ray.store.status import keeping_status, later_job, read_status

JOB = """
import sys
from uod_ray import activity
from uod_ray.progress import Progress
from uod_ray.store import lock, status
from uod_ray.store.directory import Location, open_directory

status._REMOTE_SECONDS, lock.RENEWAL_SECONDS = 0.1, 0.1
folder = Location(sys.argv[1])
with open_directory(folder) as held, status.keeping_status(folder / "nu-3", held, "sweep", "raysubmit_7"):
    activity.announce(stage="regions", gap=0.125)
    with Progress("proposals", 40, 7):
        input()
"""


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    return Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


@contextmanager
def job_in(run, command="learn"):
    with open_directory(run) as held, keeping_status(run, held, command, None):
        yield


def printed(capsys, *arguments):
    capsys.readouterr()
    with pytest.raises(SystemExit) as end:
        main(["status", *map(str, arguments)])
    assert not end.value.code
    return capsys.readouterr().out


def for_page(run):
    return json.loads((run / "job.js").read().removeprefix(b"uodJob(").removesuffix(b");\n"))


def test_a_frozen_job_is_running_and_a_killed_one_has_failed(folder, capsys, monkeypatch):
    run = folder / "nu-3"
    with subprocess.Popen([sys.executable, "-c", JOB, folder.uri], stdin=subprocess.PIPE) as job:
        try:
            wait_until(lambda: (stored := status._stored(run)) and stored.progress)
            job.send_signal(signal.SIGSTOP)
            assert later_job(run, {}).endswith("a later sweep job has not finished")
            seen, renewers = json.loads(printed(capsys, run, "--json")), descendants(job.pid)
        finally:
            job.kill()
    assert (seen["state"], seen["stage"], seen["gap"]) == ("running", "regions", 0.125)
    assert seen["progress"] == {"step": "proposals", "done": 7, "total": 40}
    wait_until(lambda: not any(map(is_alive, renewers)))
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.5)
    lines = printed(capsys, run).splitlines()
    assert lines[:3] == ["state: failed", "command: sweep", f"cause: {status.KILLED}"]
    assert {"progress: proposals 7/40", "duality gap: 12.50%", "Ray job: raysubmit_7"} <= set(lines)
    assert ("was killed" if run.path else "has not finished") in later_job(run, {})
    # Killed just after it had written its results.
    (run / "run.json").write(
        json.dumps(manifest := {"format_version": 2, "job": {"id": seen["id"]}}).encode()
    )
    assert read_status(run).state == "finished" and later_job(run, manifest) is None


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (InputError("no box in\nthe examples \udcff"), r"no box in the examples \udcff"),
        (KeyboardInterrupt(), "it was stopped"),
        (ZeroDivisionError("ours"), "ZeroDivisionError: ours"),
    ],
)
def test_a_failed_job_marks_the_results_as_earlier_until_another_finishes(tmp_path, error, cause):
    run = Location.of(tmp_path)
    with pytest.raises(type(error)), job_in(run):
        assert for_page(run)["state"] == "running" and later_job(run, {}) is None  # it is this job
        activity.announce(stage="detector")
        with Progress("training", 2):
            raise error
    found = read_status(run)
    assert (found.state, found.cause, found.stage, found.progress.total) == ("failed", cause, "detector", 2)
    assert later_job(run, {}) == f"these results are an earlier job's: a later learn job failed ({cause})"
    assert for_page(run).items() >= {"state": "failed", "command": "learn", "cause": cause}.items()
    with job_in(run):
        pass
    assert read_status(run).state == for_page(run)["state"] == "finished" and later_job(run, {}) is None


@pytest.mark.parametrize(
    ("cause", "shown"),
    [
        ("no space left for /home/Ada King/run/x.parquet: free some", "no space left for ...: free some"),
        ("'/srv/Ada King' and ~/a/b differ", "'..."),
        ("cannot reach s3://ada/run: timed out", "cannot reach ...: timed out"),
        ("day 1/a.jpg has 3/4 of a box", "day 1/a.jpg has 3/4 of a box"),
    ],
)
def test_the_pages_copy_holds_no_absolute_path(tmp_path, cause, shown):
    with pytest.raises(RunError), job_in(run := Location.of(tmp_path)):
        raise RunError(cause)
    assert (for_page(run)["cause"], read_status(run).cause) == (shown, cause)


def test_a_full_disk_fails_no_job_and_its_own_failure_is_recorded(tmp_path, monkeypatch):
    def full(*_, **__):
        raise RunError("no space left")

    run = Location.of(tmp_path)
    with open_directory(run) as held:
        with pytest.raises(RunError), keeping_status(run, held, "detect", None):
            monkeypatch.setattr(Location, "write", full)
            (run / "shard").write(b"")
        assert read_status(run).cause == for_page(run)["cause"] == "no space left"
        with keeping_status(run / "new", held, "detect", None):
            pass


@pytest.mark.parametrize("content", [None, b"", b"[1]", b'{"state": "odd"}', b"\xff"])
def test_a_run_without_a_readable_status_is_judged_by_its_results(tmp_path, content):
    run = Location.of(tmp_path)
    with pytest.raises(InputError, match="not a uod-ray run"):
        read_status(run)
    with open_directory(run):
        if content is not None:
            (run / "status.json").write(content)
        assert read_status(run).state == "running"
    assert read_status(run).state == "failed"
    (run / "run.json").write(b'{"format_version": 2, "command": "detect"}')
    assert read_status(run).state == "finished" and later_job(run, {}) is None


def test_a_lease_that_ended_long_ago_is_not_watched(bucket, monkeypatch):
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 10**6)
    (bucket / lock.LEASE).write(b"token @1500000000")
    assert not lock.is_held(bucket, "token")
