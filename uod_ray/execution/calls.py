"""What every call to a worker has in common, be it an actor or a task."""

from collections.abc import Iterator
from contextlib import contextmanager

from ray.exceptions import (
    NodeDiedError,
    ObjectLostError,
    OutOfMemoryError,
    RayActorError,
    RayTaskError,
    WorkerCrashedError,
)
from threadpoolctl import threadpool_limits

from uod_ray import activity
from uod_ray.errors import InputError, RunError
from uod_ray.opencv import cv2

LOST = RayActorError, WorkerCrashedError, NodeDiedError, OutOfMemoryError, ObjectLostError
"""What Ray raises for a call whose worker has died, or whose result was lost with its node."""


def use_one_thread() -> None:
    """A worker has one CPU, and a product's rounding depends on how many threads share it."""
    threadpool_limits(1)
    cv2.setNumThreads(1)


@contextmanager
def own_errors() -> Iterator[None]:
    """Raise a worker's InputError or RunError as itself, without Ray's traceback in its message."""
    try:
        yield
    except RayTaskError as error:
        if isinstance(error.cause, InputError | RunError):
            raise error.cause from None
        if isinstance(error.cause, MemoryError):
            raise RunError("a worker ran out of memory (MemoryError): raise cluster.worker_gib") from None
        raise


def count_lost_worker() -> None:
    activity.announce(lost_workers=activity.current().lost_workers + 1)


def loss_reason(error: Exception) -> str:
    """Ray's account of a loss, without the ids and the list of what might have happened."""
    text = " ".join(str(error).split())
    return text.rpartition("Worker exit detail: ")[2].partition(" Some common causes")[0][:300]
