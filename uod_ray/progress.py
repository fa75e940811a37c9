"""Progress through the logger `uod_ray`: a live bar on a terminal, plain lines in a log or a notebook."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from types import TracebackType
from typing import Self

from rich import progress as bars
from rich.console import Console

from uod_ray import activity

SECONDS_BETWEEN_LINES = 10

_listeners: list[Callable[[str], None]] = []
_kept_warnings: list[list[str]] = []
_last_sign = 0.0
"""When a line was last said, or a bar last moved."""


class _StandardError(logging.Handler):
    """Shows our lines, unless the program's own handlers do."""

    def emit(self, record: logging.LogRecord) -> None:
        shown = (h for h in (*_log.handlers, *logging.root.handlers) if record.levelno >= h.level)
        if not any(getattr(handler, "stream", None) is sys.stderr for handler in shown):
            print(f"{printable(record.getMessage())}\n", end="", file=sys.stderr, flush=True)


_log = logging.getLogger("uod_ray")
_log.setLevel(_log.level or logging.INFO)
_log.addHandler(_StandardError())


def printable(message: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def _give_sign() -> None:
    global _last_sign
    _last_sign = time.monotonic()


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def say(message: str, level: int = logging.INFO) -> None:
    """Write one line. Control characters, as a file's name may hold, never reach the terminal."""
    _give_sign()
    line = printable(message)
    _log.log(level, "%s", line)
    for listener in list(_listeners):
        listener(line)


def warn(message: str) -> None:
    """Log a warning. During a job it is logged once, kept in the run, and shown in its page."""
    if not (_kept_warnings and message in _kept_warnings[-1]):
        say(f"warning: {message}", logging.WARNING)
    for kept in list(_kept_warnings):
        if message not in kept:
            kept.append(message)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """A list that gains each distinct warning."""
    _kept_warnings.append(kept := list[str]())
    try:
        yield kept
    finally:
        _kept_warnings[:] = [other for other in _kept_warnings if other is not kept]


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Hand every line that is said to `listener` as well."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextmanager
def heartbeat(status: Callable[[], str], seconds: float = 5) -> Iterator[None]:
    """Say `status()` after `seconds` of silence, or after a hundredth of the time so far if that is more."""
    start, finished = time.monotonic(), threading.Event()

    def beat() -> None:
        while not finished.wait(seconds / 10):
            now = time.monotonic()
            if now - max(start, _last_sign) >= max(seconds, (now - start) / 100):
                say(f"{status()} ({timedelta(seconds=round(now - start))} so far)")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


class Progress:
    """Counts the work of one step, and tells the time left. Time spent waiting for nodes is not counted."""

    def __init__(self, label: str, total: int, done: int = 0) -> None:
        self._label, self._total = label, total
        self._done = self._done_at_start = done
        self._start = self._last_line = activity.work_clock()
        self._bar = bars.Progress(
            bars.TextColumn(label, markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(),
            console=Console(stderr=True, force_jupyter=False),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=total, completed=done)
        self._live = sys.stderr.isatty() and _log.isEnabledFor(logging.INFO)

    def __enter__(self) -> Self:
        self._announce()
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self._live:
            self._bar.stop()

    def advance(self, count: int = 1) -> None:
        first, now = self._done == self._done_at_start, activity.work_clock()
        self._done += count
        self._announce()
        if self._live:
            _give_sign()
            self._bar.advance(self._task, count)
        elif first:
            self._last_line = now
            say(f"{self._label}: {self._done}/{self._total}")
        elif now - self._last_line >= SECONDS_BETWEEN_LINES:
            self._last_line = now
            left = round(
                (now - self._start) * (self._total - self._done) / (self._done - self._done_at_start)
            )
            say(f"{self._label}: {self._done}/{self._total}, {timedelta(seconds=max(left, 0))} left")

    def _announce(self) -> None:
        counts = {**activity.current().counts, self._label: activity.Count(int(self._done), int(self._total))}
        activity.announce(step=self._label, counts=counts)
