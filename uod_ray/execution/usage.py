"""What a job costs: the CPU time and the peak memory of its processes."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Usage:
    core_seconds: float = 0
    peak_bytes: int = 0
    """Of the largest single process, since it started."""

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(self.core_seconds + other.core_seconds, max(self.peak_bytes, other.peak_bytes))


def own_usage() -> Usage:
    """Of this process so far. The time includes that of its children that have ended."""
    import resource  # Windows has none

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(sum(os.times()[:4]), peak)


def measured(call: Callable[[], Result]) -> tuple[Result, Usage]:
    """In a worker: a call's result, and its cost for the driver to add up."""
    before = own_usage()
    result, after = call(), own_usage()
    return result, Usage(after.core_seconds - before.core_seconds, after.peak_bytes)
