"""Running the command as a user does, watching it, and comparing what it leaves."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from uod_ray import load_run
from uod_ray.optimize import network

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "uod_ray"]


def program(name):
    """The path of a program that CI must have."""
    return shutil.which(name) or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is missing")


def uod_ray(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@contextmanager
def started(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as job:
        try:
            yield job
        finally:
            job.kill()


def wait_until(condition, job=None, seconds=240):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert job is None or job.poll() is None, f"the job ended too soon: {job.stderr.read()}"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


def written(run, stage="similarity"):
    """When each of a stage's shards was written."""
    return {shard: shard.stat().st_mtime_ns for shard in Path(run, stage).rglob("*.parquet")}


def descendants(pid, title=""):
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith(title):
                found.append(process)
    return found


def assert_same_tables(run, expected):
    actual = load_run(str(run))
    for table in ("objects", "edges", "skipped"):
        assert getattr(actual, table).equals(getattr(expected, table)), table
    assert actual.manifest["objective"] == expected.manifest["objective"]
    assert actual.manifest["relaxation"] == expected.manifest["relaxation"]


def reused(run):
    return {name for name, stage in run.manifest["stages"].items() if stage["reused"]}


def copy_of(run, folder, without=()):
    """A copy of a finished run that lacks some stages' outputs."""
    shutil.copytree(run.location.path, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(*without))
    return folder


AFTER_REGIONS = ("similarity", "relaxation", "ensemble", "results", "run.json")


def max_flow_processes(ancestor=None):
    return descendants(ancestor or os.getpid(), f"{sys.executable} -P {network.__file__}")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
