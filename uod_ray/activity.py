"""What the job of this process is doing. The stages write it here; its status and its metrics read it."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class Count(NamedTuple):
    done: int
    total: int


@dataclass(frozen=True)
class Activity:
    job: str | None = None
    """Its id, as in status.json and run.json."""
    run: str = ""
    """The name of the run's folder."""
    stage: str | None = None
    step: str | None = None
    """The stage's latest step that counts its work."""
    counts: Mapping[str, Count] = field(default_factory=dict)
    """By step."""
    waiting: str | None = None
    """What the job waits for, while none of its work runs."""
    lost_workers: int = 0
    skipped_images: int = 0
    gap: float | None = None
    """The relaxation's relative duality gap."""


_current = Activity()
_waits: tuple[float, float | None] = 0.0, None
"""The seconds of all finished waits, and when the present one began."""


def current() -> Activity:
    return _current


def begin(job: str, run: str) -> None:
    """Forget the job before."""
    global _current
    _current = Activity(job, run)


def announce(**facts: Any) -> None:
    """Set fields of the `Activity`. A new stage has no step yet."""
    global _current
    if "stage" in facts:
        facts.setdefault("step", None)
    _current = replace(_current, **facts)


def wait_for(what: str | None) -> None:
    """Stop the `work_clock` to wait for `what`, or with None let it go on."""
    global _waits
    _waits = waited_seconds(), time.monotonic() if what else None
    announce(waiting=what)


@contextmanager
def waiting_for(what: str) -> Iterator[None]:
    before = _current.waiting
    wait_for(what)
    try:
        yield
    finally:
        wait_for(before)


def waited_seconds() -> float:
    finished, since = _waits
    return finished if since is None else finished + time.monotonic() - since


def work_clock() -> float:
    """Seconds, like `time.monotonic`, that do not pass while the job waits."""
    return time.monotonic() - waited_seconds()


def describe() -> str:
    """A line for a job that has been silent."""
    now = _current
    doing = f"waiting for {now.waiting}" if now.waiting else "still working"
    return f"{now.stage}: {doing}" if now.stage else doing
