from contextlib import suppress

import pytest

from tests.running import wait_until
from uod_ray.errors import RunError
from uod_ray.progress import say
from uod_ray.store import log
from uod_ray.store.location import Location


@pytest.fixture(params=["disk", "s3"])
def run(request, tmp_path, monkeypatch):
    monkeypatch.setattr(log, "_UPLOAD_SECONDS", 0.05)
    return Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


def logs_of(run):
    return [(run / "logs" / name).read().decode() for name in (run / "logs").children()]


def test_each_attempt_keeps_its_lines_and_its_end(run):
    for end in (RunError("no space \udcff"), KeyboardInterrupt(), ZeroDivisionError("ours"), None):
        with suppress(RunError, KeyboardInterrupt, ZeroDivisionError), log.keeping_log(run):
            say("working")
            if end:
                raise end
    ends = [r"error: no space \udcff", "stopped", "ZeroDivisionError: ours", "finished"]
    for text, end in zip(logs_of(run), ends, strict=True):
        assert text.splitlines()[0].endswith("Z working") and text.endswith(f"{end}\n")


def test_a_job_that_is_killed_has_left_its_lines(run):
    with log.keeping_log(run):
        say("working")
        assert "working" in wait_until(lambda: logs_of(run), seconds=30)[0]


def test_a_log_that_cannot_be_written_fails_no_job(tmp_path, capsys):
    (tmp_path / "logs").touch()
    with log.keeping_log(Location.of(tmp_path)):
        say("working")
    assert capsys.readouterr().err == "working\n"
