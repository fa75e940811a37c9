import ipaddress
import os
import re
import signal
import subprocess
import uuid
from pathlib import Path
from unittest import mock

import psutil
import pytest
import ray
from ray._private.ray_constants import DEFAULT_DASHBOARD_AGENT_LISTEN_PORT

from tests.running import COMMAND, assert_same_tables, descendants, program, started, uod_ray, wait_until
from uod_ray.errors import RunError
from uod_ray.execution import embedded


@pytest.fixture
def environment(tmp_path):
    """Marks every process of a command, and checks afterwards that it left nothing behind."""
    home, mark = tmp_path / "home", uuid.uuid4().hex
    home.mkdir()
    yield {**os.environ, "HOME": str(home), "TEST_MARK": mark}
    processes = psutil.process_iter(["environ", "name"])
    assert [p.info["name"] for p in processes if (p.info["environ"] or {}).get("TEST_MARK") == mark] == []
    assert list(home.iterdir()) == []


def test_one_worker_equals_two_and_only_loopback_is_tried(drawings, undisturbed, tmp_path, environment):
    trace = [
        program("strace"),
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto,sendmsg,sendmmsg",
    ]
    arguments = ["discover", drawings[0], "--out", tmp_path / "run", "--set", "cluster.workers=1"]
    subprocess.run(
        [*trace, "-s", "0", "-o", tmp_path / "trace", *COMMAND, *arguments], env=environment, check=True
    )
    assert_same_tables(tmp_path / "run", undisturbed)

    calls = (tmp_path / "trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses
    assert all(ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback for address in addresses)
    assert "htons(53)" not in calls
    assert f"htons({DEFAULT_DASHBOARD_AGENT_LISTEN_PORT})" not in calls  # another Ray may need it


def test_workers_have_the_users_home_and_rays_own_processes_another(private_ray):
    home = ray.get(ray.remote(lambda: os.environ["HOME"]).remote())
    assert home == str(Path.home())
    (raylet,) = [process for process in psutil.Process().children() if process.name() == "raylet"]
    assert Path(raylet.environ()["HOME"], "ray_bootstrap_config.yaml").is_file()
    assert raylet.environ()["HOME"] != home


def test_an_error_leaves_no_process(tmp_path, environment):
    (tmp_path / "images").mkdir()
    for name in "ab":
        (tmp_path / "images" / f"{name}.jpg").write_text(f"<html>{name}</html>")
    job = uod_ray("discover", tmp_path / "images", "--out", tmp_path / "run", env=environment)
    assert job.returncode == 2
    assert "at least 2 different readable images, and found 0; 2 skipped, such as a.jpg" in job.stderr


@pytest.mark.parametrize(
    ("moment", "stop"),
    [("", signal.SIGINT), ("ray::RegionActor", signal.SIGINT), ("ray::RegionActor", signal.SIGTERM)],
)
def test_a_stop_leaves_no_process(drawings, tmp_path, environment, moment, stop):
    def as_in_a_terminal():  # a shell starts background jobs, as this test run may be, deaf to Ctrl-C
        signal.signal(signal.SIGINT, signal.default_int_handler)

    arguments = ("discover", drawings[0], "--out", tmp_path / "run")
    with started(*arguments, env=environment, preexec_fn=as_in_a_terminal) as job:
        wait_until(lambda: len(descendants(job.pid)) > 1 and descendants(job.pid, moment), job)
        job.send_signal(stop)
        _, log = job.communicate(timeout=60)
    assert job.returncode == 1
    assert "Traceback" not in log
    assert "SIGTERM received" not in log  # Ray's crash reporter, which aborts a slow shutdown
    assert "repeat the command" in log


def test_a_start_that_times_out_is_told_in_one_line(monkeypatch):
    def too_slow(**_):
        raise Exception("The current node timed out during startup. This could happen because ...")

    monkeypatch.setattr(embedded.ray, "init", too_slow)
    monkeypatch.setattr(embedded.ray, "shutdown", lambda: None)  # other tests' Ray may be running
    monkeypatch.setattr(embedded, "AuthenticationTokenLoader", mock.Mock())
    with pytest.raises(RunError, match="busy machine: repeat the command"), embedded.embedded_ray(1):
        pass
