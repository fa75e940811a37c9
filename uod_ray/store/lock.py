"""One job at a time in a run directory, without a lock that outlives a killed job.

On a local disk the kernel holds the lock. It is on the folder itself, not on a file as with `filelock`, so
that a reader who may not write there can ask whether a job lives. Elsewhere the job holds a lease: a file
that keeps changing while the job lives. A small process renews it, because a max-flow holds the GIL for
minutes.
"""

import os
import select
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from uod_ray.activity import waiting_for
from uod_ray.errors import InputError, RunError
from uod_ray.progress import say
from uod_ray.store.location import Location, is_local

LEASE = ".lease"
RENEWAL_SECONDS = 2.0
EXPIRY_SECONDS = 15.0
_LONG_DEAD_SECONDS = 900
"""A lease this old is not watched. It is far more than the clocks of two machines differ by."""
_PROBE_SECONDS = 0.2
"""How long `is_held`, in another process, may be in a starting job's way."""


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
    try:
        with _kernel_lock(folder, token) if has_kernel_lock(folder) else _lease(folder, token):
            yield token
    finally:
        with suppress(InputError, RunError, OSError):
            if holder(folder) == token:
                (folder / LEASE).remove()


def has_kernel_lock(folder: Location) -> bool:
    """Whether `is_held` answers at once. A lease has to be watched."""
    return folder.path is not None and sys.platform != "win32" and is_local(folder.path)


def is_held(folder: Location, token: str | None = None) -> bool:
    """Whether a job lives that holds `folder`: any job, or the one with this token."""
    seen = _content(folder / LEASE)
    if not seen or token not in (None, seen.partition(" ")[0]):
        return False
    if not has_kernel_lock(folder):
        return _is_renewed(folder / LEASE, seen)
    with _opened(folder) as descriptor:
        return not _flock(descriptor, exclusive=False)


def holder(folder: Location) -> str | None:
    """The token of the job that holds `folder`, as this machine sees it."""
    return _content(folder / LEASE).partition(" ")[0] or None


def _content(lease: Location) -> str:
    try:
        return lease.read().decode(errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except OSError as error:
        raise RunError(f"cannot read {lease}: {error.strerror or error}") from None


def _in_use(folder: object) -> InputError:
    return InputError(f"{folder} is in use by another job: wait for it, stop it, or choose another --out")


@contextmanager
def _opened(folder: Location) -> Iterator[int]:
    descriptor = os.open(str(folder.path), os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _flock(descriptor: int, *, exclusive: bool) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _kernel_lock(folder: Location, token: str) -> Iterator[None]:
    with _opened(folder) as descriptor:
        if not _flock(descriptor, exclusive=True):
            time.sleep(_PROBE_SECONDS)
            if not _flock(descriptor, exclusive=True):
                raise _in_use(folder)
        (folder / LEASE).write(token.encode())
        yield


@contextmanager
def _lease(folder: Location, token: str) -> Iterator[None]:
    lease = folder / LEASE
    if seen := _content(lease):
        say(f"waiting up to {EXPIRY_SECONDS:.0f} s to see whether the last job in {folder} still runs")
        with waiting_for("the last job's lease to end"):
            if _is_renewed(lease, seen):
                raise _in_use(folder)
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


def _is_renewed(lease: Location, seen: str) -> bool:
    """Watch a lease until it changes, is given back, or expires."""
    written = seen.partition(" @")[2]
    if written.isdecimal() and time.time() - int(written) > _LONG_DEAD_SECONDS:
        return False
    start, slowest = time.monotonic(), 0.0
    # On a slow store the holder's own reading and writing make its renewals rarer.
    while (asked := time.monotonic()) < start + EXPIRY_SECONDS + 4 * slowest:
        if (now := _content(lease)) != seen:
            return bool(now)
        slowest = max(slowest, time.monotonic() - asked)
        time.sleep(RENEWAL_SECONDS / 4)
    return False


def _renew(folder: Location, token: str) -> None:
    """Renew the lease until standard input closes, as it does when the job dies."""
    while True:
        with suppress(InputError, RunError, OSError):
            if holder(folder) not in (token, None):
                return
            (folder / LEASE).write(f"{token} @{time.time():.0f}".encode())
        if select.select([sys.stdin], [], [], RENEWAL_SECONDS)[0]:
            return


if __name__ == "__main__":
    _renew(Location(sys.argv[1]), sys.argv[2])
