"""Which item a free worker takes next, and when an item is given up. Knows nothing of Ray."""

import statistics
import time
from collections import Counter, deque
from collections.abc import Sequence

CRASHES = 3
"""An item that has taken this many workers with it is given up."""
STRAGGLER_SECONDS = 10.0
"""Once no item waits, one that has run this long plus three usual times is given to a second worker."""

Attempt = tuple[int, float]
"""An item's position, and the `time.monotonic()` at which a worker was given it."""


class Schedule:
    """The state of `count` items, known by their positions."""

    def __init__(self, count: int) -> None:
        self.unfinished = set(range(count))
        self._fresh = deque(range(count))
        self._crashes: Counter[int] = Counter()
        self._durations: deque[float] = deque(maxlen=100)

    def take(self, running: Sequence[Attempt]) -> int | None:
        """The item for a free worker, if there is one."""
        # A pod that runs out of memory takes all its workers along. Trying the suspects one at a time
        # keeps the innocent from dying beside the guilty again.
        if self._crashes and not any(position in self._crashes for position, _ in running):
            return min(self._crashes)
        if self._fresh:
            return self._fresh.popleft()
        return next(iter(self.stragglers(running)), None)

    def stragglers(self, running: Sequence[Attempt]) -> list[int]:
        """The overdue items that only one worker has."""
        if not self._durations:
            return []
        due = time.monotonic() - STRAGGLER_SECONDS - 3 * statistics.median(self._durations)
        copies = Counter(position for position, _ in running)
        return [position for position, since in running if since < due and copies[position] == 1]

    def settles(self, attempt: Attempt, succeeded: bool) -> bool:
        """Note how an attempt ended. True if that is its item's last word."""
        position, since = attempt
        if succeeded:
            self._durations.append(time.monotonic() - since)
        else:
            self._crashes[position] += 1
            if self._crashes[position] < CRASHES:
                return False
        del self._crashes[position]
        self.unfinished.remove(position)
        return True
