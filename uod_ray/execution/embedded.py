"""A private Ray instance that speaks to loopback only and leaves nothing behind."""

import json
import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import ray
from ray._private import parameter, ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from uod_ray.errors import RunError

_SOCKET_FOLDER_CHARACTERS = 28
"""Ray's socket paths must fit in 107 bytes, which leaves 40 for its temporary folder."""
_WORKER = """\
import os, runpy
os.environ["HOME"] = {home!a}
runpy.run_module("ray._private.workers.default_worker", run_name="__main__", alter_sys=True)
"""
"""Workers keep the user's caches and credentials. With a `runtime_env` instead, each would import Ray twice,
and those that Ray starts in advance would go unused."""


def usable_cpus() -> int:
    """The CPUs that this process may run on, within its container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(allowed, int(ray._private.utils.get_num_cpus(override_docker_cpu_warning=True))))


@contextmanager
def private_folder() -> Iterator[Path]:
    """A short-named temporary folder, to serve Ray's own processes as HOME."""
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
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


def start_driver(**options: Any) -> None:
    """`ray.init`, after which SIGTERM still leaves time to clean up."""
    ray.init(logging_level=logging.ERROR, **options)
    # Ray's crash reporter takes SIGTERM first, and aborts the process 3 s later (ray-project/ray#64830).
    # Setting Python's handler again takes its place.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)


@contextmanager
def embedded_ray(cpus: int) -> Iterator[None]:
    """Start Ray with `cpus` CPUs, and end all its processes on the way out."""
    user_home = str(Path.home())
    earlier = set(psutil.Process().children())
    started: set[psutil.Process] | None = None
    # Ray reads these two switches on import, which the caller may have done long ago.
    switches = mock.patch.multiple(
        ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False
    )
    with private_folder() as home, switches:
        try:
            with mock.patch.dict(os.environ, loopback_environment(home)):
                AuthenticationTokenLoader.instance().reset_cache()
                _start_instance(cpus, home, user_home)
            started = set(psutil.Process().children()) - earlier
            yield
        finally:
            _shut_down(set(psutil.Process().children()) - earlier if started is None else started)
            AuthenticationTokenLoader.instance().reset_cache()


def _start_instance(cpus: int, home: Path, user_home: str) -> None:
    worker = home / "default_worker.py"
    worker.write_text(_WORKER.format(home=user_home))
    # `ray.init` has no options for these. Its agent's fixed port would be taken from another Ray on this
    # machine, or be waited for. One node needs no autoscaler, and no logs are forwarded.
    lean: dict[str, Any] = {
        "dashboard_agent_listen_port": 0,
        "no_monitor": True,
        "include_log_monitor": False,
        "worker_path": str(worker),
    }
    try:
        with mock.patch.object(parameter, "RayParams", partial(parameter.RayParams, **lean)):
            start_driver(
                address="local",
                num_cpus=cpus,
                include_dashboard=False,
                log_to_driver=False,
                _temp_dir=str(home),
            )
    except Exception as error:  # Ray raises a bare Exception for this
        if "timed out during startup" not in str(error):
            raise
        raise RunError("Ray did not start in time, as on a busy machine: repeat the command") from None


def _shut_down(roots: set[psutil.Process]) -> None:
    """`ray.shutdown` waits for neither workers nor agents, and misses a start that was cut short."""
    family = set(roots)
    for root in roots:
        with suppress(psutil.Error):
            family.update(root.children(recursive=True))
    try:
        ray.shutdown()
    finally:
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(family, timeout=3)
