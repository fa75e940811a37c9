"""The driver as the only worker, for a job that would end before Ray has started."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from uod_ray.execution.pool import Pool
from uod_ray.execution.schedule import Schedule
from uod_ray.opencv import cv2

Item = TypeVar("Item")
Result = TypeVar("Result")


class DriverPool(Pool):
    """It gives the rows that actors would give. A crash ends the job."""

    def run(
        self,
        label: str,
        work: Callable[[Item], Result],
        schedule: Schedule,
        batch_of: Callable[[range], Item],
        count_of: Callable[[Result], int] = lambda _: 1,
    ) -> Iterator[tuple[range, Result | None]]:
        while schedule.unfinished and (batch := schedule.take([], 1)):
            attempt = batch, time.monotonic()
            with _one_thread():
                result = work(batch_of(batch))
            yield schedule.finish(attempt, count_of(result)), result


@contextmanager
def _one_thread() -> Iterator[None]:
    """As in a worker, since rounding depends on the threads. The caller's program gets its own back."""
    import torch

    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.callback(cv2.setNumThreads, cv2.getNumThreads())
        stack.enter_context(threadpool_limits(1))
        torch.set_num_threads(1)
        cv2.setNumThreads(1)
        yield
