"""The ordinary jobs, started from the page. Each is a process of its own, which ends with the server."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import uod_ray
from uod_ray.config import Config
from uod_ray.errors import InputError, RunError
from uod_ray.progress import say
from uod_ray.store.location import Location
from uod_ray.store.status import KILLED, StepProgress, cause_of, read_status

Command = Literal["discover", "learn"]


class JobState(NamedTuple):
    command: str
    state: Literal["running", "stopping", "finished", "cancelled", "failed"]
    stage: str | None = None
    progress: StepProgress | None = None
    cause: str | None = None


class Jobs:
    """One at a time. `tell` hears, in another thread, that a job runs and that it has ended."""

    def __init__(
        self, images: str | Sequence[str], run: Location, config: Config, tell: Callable[[bool], None]
    ) -> None:
        self._request = {"images": images, "out": run.uri, "settings": config.changes}
        self._run, self._tell, self._lock = run, tell, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._watcher: threading.Thread | None = None
        self._state: JobState | None = None

    @property
    def is_running(self) -> bool:
        return self._state is not None and self._state.state in ("running", "stopping")

    def state(self) -> JobState | None:
        state = self._state
        if state and state.state == "running":
            with suppress(InputError, RunError):
                if (status := read_status(self._run)).state == "running":
                    return state._replace(stage=status.waiting or status.stage, progress=status.progress)
        return state

    def start(self, command: Command) -> None:
        with self._lock:
            if self.is_running:
                raise InputError("a job is running already")
            self._process = process = subprocess.Popen(
                [sys.executable, "-m", __name__, command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
            self._state = JobState(command, "running")
            self._watcher = threading.Thread(target=self._watch, args=(process, command), name="job")
            assert process.stdin
            process.stdin.write(json.dumps(self._request).encode() + b"\n")
            process.stdin.flush()
            self._watcher.start()

    def cancel(self) -> None:
        with self._lock:
            if self._state and self.is_running and self._process and self._process.stdin:
                self._state = self._state._replace(state="stopping")
                self._process.stdin.close()

    def close(self) -> None:
        self.cancel()
        if self._watcher:
            self._watcher.join()

    def _watch(self, process: subprocess.Popen[bytes], command: str) -> None:
        self._tell(True)
        with process:
            assert process.stdout
            cause = process.stdout.read().decode(errors="replace").strip()
            process.wait()
        try:
            self._tell(False)
        finally:
            with self._lock:
                if process.returncode == 0:
                    self._state = JobState(command, "finished")
                elif self._state and self._state.state == "stopping":
                    self._state = JobState(command, "cancelled")
                else:
                    self._state = JobState(command, "failed", cause=cause or KILLED)


def _run(command: str) -> None:
    """Standard input brings the request, and its end stops the job. Standard output is for why it failed."""
    request, report = json.loads(sys.stdin.buffer.readline()), os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def stop_at_end_of_input() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    job = uod_ray.learn if command == "learn" else uod_ray.discover
    try:
        job(request["images"], request["out"], Config("deep", **request["settings"]))
    except Exception as error:
        say(f"error: {cause_of(error)}")
        print(cause_of(error), file=report, flush=True)
        sys.exit(1)


if __name__ == "__main__":
    _run(sys.argv[1])
