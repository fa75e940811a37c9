"""The process that owns a private Ray: python -P keeper.py FOLDER CPUS USER_HOME

It starts Ray in the environment that it was given, and answers with one line of JSON. Once its standard input
closes, as it does however the driver ends, it kills Ray's processes and removes FOLDER.
Like Ray's own processes, it imports nothing of uod_ray.
"""

import json
import os
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import psutil

RAY_FOLDER = "r"
"""Ray opens its folder to all users, so it lies inside one that only its owner may enter."""

_WORKER = """\
import os, runpy
os.environ["HOME"] = {home!a}
runpy.run_module("ray._private.workers.default_worker", run_name="__main__", alter_sys=True)
"""
"""Workers keep the user's caches and credentials. With a `runtime_env` instead, each would import Ray twice,
and those that Ray starts in advance would go unused."""


def _run_node(folder: Path, cpus: int, user_home: str, driver: TextIO) -> None:
    try:
        # Neither `ray.init` nor `ray start` can name the workers' script.
        from ray._private.node import Node
        from ray._private.parameter import RayParams

        worker = folder / "default_worker.py"
        worker.write_text(_WORKER.format(home=user_home))
        options = RayParams(
            num_cpus=cpus,
            temp_dir=str(folder / RAY_FOLDER),
            worker_path=str(worker),
            dashboard_agent_listen_port=0,  # its usual port may be another Ray's
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,  # one node needs no autoscaler
        )
        node = Node(options, head=True, shutdown_at_exit=False)
        answer = {"port": node.gcs_address.rpartition(":")[2]}
    except Exception as error:
        answer = {"error": " ".join(str(error).split()) or repr(error)}
    print(json.dumps(answer), file=driver, flush=True)
    threading.Event().wait()  # Linux ends Ray's processes with the thread that started them


def _kill_family() -> None:
    while family := psutil.Process().children(recursive=True):
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        if psutil.wait_procs(family, timeout=3)[1]:
            return  # they are killed, and no one has reaped them


def main(folder: Path, cpus: int, user_home: str) -> None:
    stops = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
    try:
        for stop in stops:
            signal.signal(stop, signal.default_int_handler)
        driver = os.fdopen(os.dup(sys.stdout.fileno()), "w")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what Ray prints is no answer
        threading.Thread(target=_run_node, args=(folder, cpus, user_home, driver), daemon=True).start()
        os.read(sys.stdin.fileno(), 1)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_IGN)
        _kill_family()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
