"""A private Ray instance that speaks to loopback only and leaves nothing behind.

Ray's processes need an environment of their own, so a child process starts them: see `keeper`.
This process only joins them, as it would join a cluster.
"""

import json
import logging
import os
import secrets
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ray
from ray._private.accelerators import get_accelerator_manager_for_resource
from ray._private.utils import get_num_cpus
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]
from ray.job_config import JobConfig

from uod_ray.errors import RunError
from uod_ray.execution import keeper
from uod_ray.execution.signals import deferring_stops, keeping_handlers

_SOCKET_FOLDER_CHARACTERS = 26
"""Ray's socket paths must fit in 107 bytes, which leaves 40 for its temporary folder."""
_LOOPBACK = "[::ffff:127.0.0.1]"
"""Given `127.0.0.1`, a driver opens a socket towards a public DNS server to learn a better address."""
_TOKEN = "RAY_AUTH_TOKEN"


def usable_cpus() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(allowed, int(get_num_cpus(override_docker_cpu_warning=True))))


def counts_a_gpu() -> bool:
    """Whether Ray will find one on this machine."""
    manager = get_accelerator_manager_for_resource("GPU")
    return bool(manager and manager.get_current_node_num_accelerators())


@contextmanager
def private_folder() -> Iterator[Path]:
    """A short-named temporary folder that only this user may enter, to serve Ray's own processes as HOME."""
    short = len(tempfile.gettempdir()) <= _SOCKET_FOLDER_CHARACTERS
    with tempfile.TemporaryDirectory(
        prefix="uod", dir=None if short else "/tmp", ignore_cleanup_errors=True
    ) as name:
        # Without this file every head asks the clouds' metadata servers where it runs.
        Path(name, "ray_bootstrap_config.yaml").write_text(json.dumps({}))
        yield Path(name)


def loopback_environment(home: Path) -> dict[str, str]:
    """The variables under which Ray's processes contact no other host. Never for a real cluster."""
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # `pip install --user` stays visible under the other HOME
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "off",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # binds to loopback, and asks no DNS server for our address
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        _TOKEN: secrets.token_hex(32),
    }


def start_driver(**options: Any) -> None:
    """`ray.init`, which leaves this process's handling of signals as it was."""
    # Ray's crash reporter takes SIGTERM first, and aborts the process 3 s later (ray-project/ray#64830).
    with keeping_handlers():
        ray.init(logging_level=logging.ERROR, **options)


@contextmanager
def embedded_ray(cpus: int) -> Iterator[Path]:
    """Start Ray with `cpus` CPUs, and end all its processes on the way out. Yields the folder of its logs."""
    with private_folder() as home:
        environment = loopback_environment(home)
        with _kept_node(home, cpus, environment) as port, _joined(port, environment[_TOKEN]):
            yield home / keeper.RAY_FOLDER / "session_latest" / "logs"


@contextmanager
def _kept_node(home: Path, cpus: int, environment: dict[str, str]) -> Iterator[str]:
    """Yields the port of a running node. In a session of its own, the terminal's signals do not reach it."""
    with subprocess.Popen(
        [sys.executable, "-P", keeper.__file__, home, str(cpus), Path.home()],
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        assert process.stdin and process.stdout
        try:
            answer = json.loads(process.stdout.readline() or '{"error": "its process was killed"}')
            if "timed out during startup" in answer.get("error", ""):
                raise RunError("Ray did not start in time, as on a busy machine: repeat the command")
            if "error" in answer:
                raise RunError(f"Ray did not start: {answer['error']}")
            yield answer["port"]
        finally:
            with deferring_stops():
                with suppress(BrokenPipeError):
                    os.write(process.stdin.fileno(), b"\n")  # a fork of this process may hold the pipe open
                process.wait()


class _PlainJob(JobConfig):
    """A job without a runtime environment: the workers have the driver's Python and see its files.

    Under `uv run`, Ray would upload the working directory, photos and all, and install it for each worker.
    """

    def set_runtime_env(self, runtime_env: Any, validate: bool = False) -> None:
        super().set_runtime_env(None)


@contextmanager
def _joined(port: str, token: str) -> Iterator[None]:
    # Ray's C++ code aborts the process if its start or its end is cut short.
    try:
        with deferring_stops():
            _load_token(token)
            start_driver(
                address=f"{_LOOPBACK}:{port}",
                log_to_driver=False,
                job_config=_PlainJob(),
                runtime_env={"working_dir": "gcs://none.zip"},  # dropped, but it keeps Ray from checking ours
            )
        yield
    finally:
        with deferring_stops():
            ray.shutdown()
            AuthenticationTokenLoader.instance().reset_cache()


def _load_token(token: str) -> None:
    """Ray takes a token only from the environment or the user's HOME. It reads it once, and keeps it."""
    loader, users = AuthenticationTokenLoader.instance(), os.environ.get(_TOKEN)
    os.environ[_TOKEN] = token
    try:
        loader.reset_cache()
        loader.has_token(ignore_auth_mode=True)
    finally:
        if users is None:
            del os.environ[_TOKEN]
        else:
            os.environ[_TOKEN] = users
