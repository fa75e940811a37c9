"""Work on many images in threads. Reading, hashing, decoding and encoding all release the GIL."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from uod_ray.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8


def in_parallel(
    label: str, work: Callable[[Item], Result], items: Iterable[Item], count: int
) -> Iterator[Result]:
    """Map `work` in order, with progress. Only a few items are taken ahead of the results."""
    threads = min((os.cpu_count() or 1) + 2, _MOST_THREADS)
    pending: deque[Future[Result]] = deque()
    # Decoders change the warning filters for a moment, and threads can leave them so.
    with warnings.catch_warnings(), Progress(label, count) as progress, ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
                progress.advance()
        for future in pending:
            yield future.result()
            progress.advance()
