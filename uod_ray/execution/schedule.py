"""Which items a free worker takes next, and when an item is given up. Knows nothing of Ray."""

import bisect
import statistics
import time
from collections import deque
from collections.abc import Sequence

CRASHES = 3
"""An item that has crashed this many workers, each time on its own, is given up."""
STRAGGLER_SECONDS = 10.0
"""Once no item waits, a batch that has run this long plus three usual times is given to a second worker."""
BATCH_SECONDS = 15.0
"""The work in a full batch, which is all that a lost worker costs."""
_LEAST_SECONDS = 1.0
_FIRST_SIZE = 8
_PIECES = 8

Attempt = tuple[range, float]
"""A batch, as positions of items, and the `time.monotonic()` at which a worker was given it."""


class Schedule:
    """The state of `count` items, handed out in batches of about `most` consecutive ones at most.

    Given `starts`, a batch is extended so that the next begins at one of these sorted positions.
    """

    def __init__(self, count: int, most: int = 1, starts: Sequence[int] = ()) -> None:
        self._starts = starts
        self.unfinished = self._fresh_items = count
        self._most = most
        self._fresh = deque([range(count)] if count else [])
        self._suspects: dict[range, int] = {}
        self._item_seconds: deque[float] = deque(maxlen=100)

    def take(self, running: Sequence[Attempt], workers: int = 1) -> range | None:
        """The batch for one of `workers` workers that is free, if there is one."""
        # An out-of-memory kill ends every worker in a pod. Retry those batches one at a time, so that
        # only the cause is counted again.
        if self._suspects and not any(batch in self._suspects for batch, _ in running):
            return next(iter(self._suspects))
        if not self._fresh:
            return next(iter(self.stragglers(running)), None)
        # Guided self-scheduling: batches shrink towards the end, so that the workers finish together.
        size = max(-(-self._fresh_items // (2 * workers)), self._items_in(_LEAST_SECONDS))
        size = min(size, self._items_in(BATCH_SECONDS) if self._item_seconds else _FIRST_SIZE, self._most)
        items = self._fresh.popleft()
        if self._starts:
            later = bisect.bisect_left(self._starts, items.start + size)
            size = self._starts[later] - items.start if later < len(self._starts) else len(items)
        if items[size:]:
            self._fresh.appendleft(items[size:])
        self._fresh_items -= len(items[:size])
        return items[:size]

    def demand(self, running: Sequence[Attempt]) -> int:
        """How many workers could be kept busy."""
        waiting = -(-self._fresh_items // self._items_in(_LEAST_SECONDS)) + bool(self._suspects)
        return len(running) + waiting + len(self.stragglers(running))

    def stragglers(self, running: Sequence[Attempt]) -> list[range]:
        """The overdue batches that only one worker has."""
        if not self._item_seconds or self._fresh:
            return []
        usual, now = statistics.median(self._item_seconds), time.monotonic()
        batches = [batch for batch, _ in running]
        return [
            batch
            for batch, since in running
            if now - since > STRAGGLER_SECONDS + 3 * min(usual * len(batch), usual + BATCH_SECONDS)
            and batches.count(batch) == 1
        ]

    def finish(self, attempt: Attempt, count: int) -> range:
        """Note that a worker did the first `count` items of its batch, and return them."""
        batch, since = attempt
        self._item_seconds.append((time.monotonic() - since) / count)
        self._suspects.pop(batch, None)
        if rest := batch[count:]:
            self._fresh.appendleft(rest)
            self._fresh_items += len(rest)
        self.unfinished -= count
        return batch[:count]

    def crash(self, attempt: Attempt) -> range:
        """Note that a worker died of its batch, which is split. Returns the item given up, or none."""
        batch = attempt[0]
        was_suspect = batch in self._suspects
        crashes = self._suspects.pop(batch, 0) + 1
        # Its parts go first, so that a fault which strikes every item soon shows as one.
        if len(batch) > 1:
            size = -(-len(batch) // _PIECES)
            pieces = {batch[start : start + size]: 0 for start in range(0, len(batch), size)}
            self._suspects = pieces | self._suspects
        elif crashes >= CRASHES:
            self.unfinished -= 1
            return batch
        elif was_suspect:
            self._suspects = {batch: crashes} | self._suspects
        else:  # it may have died of another's fault, so it waits its turn
            self._suspects[batch] = crashes
        return range(0)

    def give_back(self, batch: range) -> None:
        """Hand out again a batch that was called off through no fault of its own."""
        if batch not in self._suspects and batch not in self._fresh:
            self._fresh.appendleft(batch)
            self._fresh_items += len(batch)

    def _items_in(self, seconds: float) -> int:
        """By the latest batch, since the first ones include loading models."""
        latest = self._item_seconds[-1] if self._item_seconds else seconds
        return max(1, min(self._most, int(seconds / max(latest, 1e-6))))
