import ipaddress
import os
import re
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import psutil
import pytest
import ray
from ray._private.ray_constants import DEFAULT_DASHBOARD_AGENT_LISTEN_PORT

from tests.running import (
    COMMAND,
    assert_same_tables,
    descendants,
    is_alive,
    program,
    started,
    uod_ray,
    wait_until,
)
from uod_ray.errors import RunError
from uod_ray.execution import embedded
from uod_ray.store.location import Location
from uod_ray.store.status import read_status


@pytest.fixture
def environment(tmp_path):
    """Marks every process of a command, and checks afterwards that it left nothing behind."""
    home, mark = tmp_path / "home", uuid.uuid4().hex
    home.mkdir()
    yield {**os.environ, "HOME": str(home), "TEST_MARK": mark}
    processes = psutil.process_iter(["environ", "name"])
    assert [p.info["name"] for p in processes if (p.info["environ"] or {}).get("TEST_MARK") == mark] == []
    assert list(home.iterdir()) == []


def test_two_workers_equal_one_and_only_loopback_is_tried(drawings, undisturbed, tmp_path, environment):
    trace = [
        program("strace"),
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto,sendmsg,sendmmsg",
    ]
    arguments = ["discover", drawings[0], "--out", tmp_path / "run", "--set", "cluster.workers=2"]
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


def raylet_of(pid):
    return next((process for process in descendants(pid) if process.name() == "raylet"), None)


def folder_of(pid):
    """The HOME of the private Ray that a process is starting, or has started."""
    for child in psutil.Process(pid).children():
        if embedded.keeper.__file__ in child.cmdline():
            return Path(child.environ()["HOME"])
    return None


def test_workers_have_the_users_home_and_rays_own_processes_another(private_ray):
    home = ray.get(ray.remote(lambda: os.environ["HOME"]).remote())
    assert home == str(Path.home())
    (keeper,) = descendants(os.getpid(), f"{sys.executable} -P {embedded.keeper.__file__}")
    raylet = raylet_of(keeper.pid)
    assert Path(raylet.environ()["HOME"], "ray_bootstrap_config.yaml").is_file()
    assert raylet.environ()["HOME"] != home


def test_no_other_user_can_read_or_change_the_private_folder(private_ray):
    folder = folder_of(os.getpid())
    assert folder.stat().st_mode & 0o777 == 0o700
    assert Path(ray.nodes()[0]["RayletSocketName"]).is_relative_to(folder)
    if os.getuid():
        pytest.skip("only root can act as another user")

    def stranger_can(*command):
        as_nobody = {"user": 65534, "group": 65534, "extra_groups": [], "cwd": "/"}
        return not subprocess.run(command, capture_output=True, **as_nobody).returncode

    assert stranger_can("ls", "/")
    logs = folder / embedded.keeper.RAY_FOLDER / "session_latest" / "logs"
    for file in (folder / "default_worker.py", logs / "raylet.out"):
        assert file.is_file()
        assert not stranger_can("cat", file) and not stranger_can("touch", file)
        assert not stranger_can("ls", file.parent) and not stranger_can("touch", file.with_name("new"))


def test_the_private_ray_refuses_another_token(private_ray, tmp_path):
    join = f"import ray; ray.init({ray.get_runtime_context().gcs_address!r})"
    environment = os.environ | embedded.loopback_environment(tmp_path)
    stranger = subprocess.run([sys.executable, "-c", join], env=environment, capture_output=True, text=True)
    assert stranger.returncode and "AuthenticationError" in stranger.stderr


CALLER = """
import os, ray
from ray._private import ray_constants
from uod_ray.execution.embedded import embedded_ray

def state():
    return {**os.environ, "PYTHONBREAKPOINT": "Ray's own"}, dict(vars(ray_constants))

before = state()
with embedded_ray(1):
    environment = ray.get(ray.remote(lambda: dict(ray.get_runtime_context().runtime_env)).remote())
    print(os.getpid(), state() == before, environment, flush=True)
    input()
"""


def test_the_caller_is_not_changed_also_under_uv_and_its_kill_leaves_nothing(tmp_path, environment):
    (tmp_path / "run").write_text(f'"{sys.executable}" -c "$1"; exit')  # bash, called as `uv run`
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = ["uv", "run", CALLER]
    with subprocess.Popen(command, executable=program("bash"), cwd=tmp_path, env=environment, **pipes) as uv:
        pid, *seen = uv.stdout.readline().split()
        assert seen == ["True", "{}"]
        folder, family = folder_of(int(pid)), descendants(int(pid))
        os.kill(int(pid), signal.SIGKILL)
    wait_until(lambda: not folder.exists() and not any(map(is_alive, family)), seconds=60)


def test_an_error_leaves_no_process(tmp_path, environment):
    (tmp_path / "images").mkdir()
    for name in "ab":
        (tmp_path / "images" / f"{name}.jpg").write_text(f"<html>{name}</html>")
    job = uod_ray("discover", tmp_path / "images", "--out", tmp_path / "run", env=environment)
    assert job.returncode == 2
    assert "at least 2 different readable images, and found 0; 2 skipped, such as a.jpg" in job.stderr
    status = read_status(Location.of(tmp_path / "run"))
    assert (status.state, status.skipped_images) == ("failed", 2) and "such as a.jpg" in status.cause


@pytest.mark.parametrize(
    ("moment", "stop"),
    [
        ("", signal.SIGINT),
        ("", signal.SIGHUP),
        ("ray::RegionActor", signal.SIGINT),
        ("ray::RegionActor", signal.SIGTERM),
    ],
)
def test_a_stop_leaves_no_process(drawings, tmp_path, environment, moment, stop):
    def as_in_a_terminal():  # a shell starts background jobs, as this test run may be, deaf to Ctrl-C
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        os.setsid()

    arguments = ("discover", drawings[0], "--out", tmp_path / "run")
    with started(*arguments, env=environment, preexec_fn=as_in_a_terminal) as job:
        wait_until(lambda: len(descendants(job.pid)) > 1 and descendants(job.pid, moment), job)
        folder = wait_until(lambda: folder_of(job.pid), job)
        os.killpg(job.pid, stop)
        _, log = job.communicate(timeout=60)
    assert job.returncode == 1
    assert "Traceback" not in log
    assert "SIGTERM received" not in log  # Ray's crash reporter, which aborts a slow shutdown
    assert "repeat the command" in log
    assert not folder.exists()
    assert read_status(Location.of(tmp_path / "run")).cause == "it was stopped"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ('{"error": "The current node timed out during startup."}', "busy machine: repeat the command"),
        ('{"error": "no room in /dev/shm"}', "did not start: no room in /dev/shm"),
        ("", "did not start: its process was killed"),
    ],
)
def test_a_start_that_fails_is_told_in_one_line(tmp_path, monkeypatch, answer, message):
    (tmp_path / "keeper.py").write_text(f"print({answer!r}, end='')")
    monkeypatch.setattr(embedded.keeper, "__file__", str(tmp_path / "keeper.py"))
    with pytest.raises(RunError, match=message), embedded.embedded_ray(1):
        pass


def test_the_cpus_are_those_of_the_containers_quota(monkeypatch):
    assert 1 <= embedded.usable_cpus() <= os.cpu_count()
    monkeypatch.setattr(ray._private.utils, "_get_docker_cpus", lambda: 1.5)
    assert embedded.usable_cpus() == 1
