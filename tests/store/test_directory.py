import json
import subprocess
import sys

import pytest

from uod_ray import load_run
from uod_ray.errors import InputError
from uod_ray.store import lock
from uod_ray.store.directory import open_directory
from uod_ray.store.location import Location

HOLD = """
import sys
from uod_ray.store.directory import Location, open_directory
with open_directory(Location(sys.argv[1])):
    print("held", flush=True)
    input()
"""


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    return Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


def test_a_living_job_keeps_others_out_and_a_killed_one_does_not(folder, monkeypatch, capfd):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder.uri], **pipes) as job:
        assert job.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="in use by another job"), open_directory(folder):
            pass
        job.kill()
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 3)
    capfd.readouterr()
    with open_directory(folder) as directory:
        assert directory.is_visible()
    assert ("whether the last job" in capfd.readouterr().err) == (folder.path is None)
    assert not directory.is_visible()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "mine", "not a uod-ray run"),
        ("run.json", '{"somebody": "else"}', "not a uod-ray run"),
        ("run.json", json.dumps({"format_version": 99}), "format_version 99.*upgrade"),
        (".uod-ray", json.dumps({"format_version": 99}), "format_version 99.*upgrade"),
    ],
)
def test_a_foreign_or_newer_folder_is_refused_untouched(folder, name, content, message):
    (folder / name).write(content.encode())
    with pytest.raises(InputError, match=message), open_directory(folder):
        pass
    with pytest.raises(InputError, match=message):
        load_run(folder.uri)
    assert folder.children() == [name]
    assert (folder / name).read() == content.encode()


def test_an_unfinished_run_says_so(tmp_path):
    with open_directory(Location.of(tmp_path)), pytest.raises(InputError, match="no finished run"):
        load_run(tmp_path)


@pytest.mark.parametrize(
    "address", ["s3://key:hunter2@bucket/a", "s3://key:hun/ter2@bucket", "s3://b/a?secret=hunter2"]
)
def test_credentials_in_an_address_are_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="must not hold credentials") as refusal:
        Location.of(address)
    assert "ter2" not in str(refusal.value)
