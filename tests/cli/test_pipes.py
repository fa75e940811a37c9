import io
import os
import shutil
import subprocess
import sys

import pytest

from tests.running import COMMAND, ROOT
from uod_ray.cli.pipes import outliving_readers


def into_a_closed_pipe(*arguments, stream, unbuffered=""):
    """The exit status, and what the command wrote to its other stream."""
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: writer}
    job = subprocess.run(
        [*COMMAND, *arguments], env={**os.environ, "PYTHONUNBUFFERED": unbuffered}, **streams
    )
    os.close(writer)
    return job.returncode, job.stdout or job.stderr or b""


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_help_and_results_end_quietly(tmp_path, unbuffered):
    run = shutil.copytree(next((ROOT / "tests/runs/format-1").rglob("run.json")).parent, tmp_path / "run")
    for arguments in (["--help"], ["report", run]):
        assert into_a_closed_pipe(*arguments, stream="stdout", unbuffered=unbuffered) == (0, b"")


def test_an_unread_error_keeps_its_status(tmp_path):
    assert into_a_closed_pipe("report", tmp_path, stream="stderr") == (2, b"")


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", rb"caf" + b"\xe9" + rb" \u732b \udcff"), ("ascii", rb"caf\xe9 \u732b \udcff")],
)
def test_text_that_the_console_cannot_show_is_escaped(monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console := io.BytesIO(), encoding))
    with outliving_readers():
        print("café 猫 \udcff", end="")
    assert console.getvalue() == shown
