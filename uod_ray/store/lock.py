"""One job at a time in a run directory, without a lock that outlives a killed job.

On a local disk the kernel holds the lock. Elsewhere the job holds a lease: a file that keeps changing
while the job lives. A small process renews it, because a max-flow holds the GIL for minutes.
"""

import itertools
import os
import select
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from uod_ray.errors import InputError, RunError
from uod_ray.progress import say
from uod_ray.store.location import Location, is_local

LEASE = ".lease"
RENEWAL_SECONDS = 2.0
EXPIRY_SECONDS = 15.0


def check_platform() -> None:
    """Raise InputError on a system that has no file locks of this kind, and so cannot compute a run."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InputError(
            "a run cannot be computed on Windows: use WSL 2, Linux or macOS. "
            "`report`, `evaluate` and `export` work here"
        ) from None


@contextmanager
def locked(folder: Location) -> Iterator[str]:
    """Hold `folder`, or raise InputError if a living job does. Yields this job's token."""
    token = uuid.uuid4().hex
    local = folder.path if folder.path and is_local(folder.path) else None
    try:
        with _kernel_lock(local, token) if local else _lease(folder, token):
            yield token
    finally:
        with suppress(RunError, OSError):
            if holder(folder) == token:
                (folder / LEASE).remove()


def holder(folder: Location) -> str | None:
    """The token of the job that holds `folder`, as this machine sees it."""
    return _content(folder / LEASE).partition(" ")[0] or None


def _content(lease: Location) -> str:
    try:
        return lease.read().decode(errors="replace")
    except FileNotFoundError:
        return ""


def _in_use(folder: object) -> InputError:
    return InputError(f"{folder} is in use by another job: wait for it, stop it, or choose another --out")


@contextmanager
def _kernel_lock(path: Path, token: str) -> Iterator[None]:
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _in_use(path) from None
        (Location.of(path) / LEASE).write(token.encode())
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _lease(folder: Location, token: str) -> Iterator[None]:
    lease = folder / LEASE
    if seen := _content(lease):
        say(f"waiting up to {EXPIRY_SECONDS:.0f} s to see whether the last job in {folder} still runs")
        deadline = time.monotonic() + EXPIRY_SECONDS
        while (now := _content(lease)) and time.monotonic() < deadline:
            if now != seen:
                raise _in_use(folder)
            time.sleep(RENEWAL_SECONDS / 4)
    # There is no compare-and-swap: of two jobs that start together, the later writer stays.
    lease.write(token.encode())
    time.sleep(RENEWAL_SECONDS / 2)
    if holder(folder) != token:
        raise _in_use(folder)
    command = [sys.executable, "-m", __name__, folder.uri, token]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True) as renewer:
        try:
            yield
        finally:
            renewer.kill()


def _renew(folder: Location, token: str) -> None:
    """Renew the lease until standard input closes, as it does when the job dies."""
    for count in itertools.count():
        with suppress(RunError, OSError):
            if holder(folder) not in (token, None):
                return
            (folder / LEASE).write(f"{token} {count}".encode())
        if select.select([sys.stdin], [], [], RENEWAL_SECONDS)[0]:
            return


if __name__ == "__main__":
    _renew(Location(sys.argv[1]), sys.argv[2])
