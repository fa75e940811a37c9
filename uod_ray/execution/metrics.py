"""The job's activity as Ray metrics, which Prometheus gets from the driver's node."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ray.util.metrics import Gauge

from uod_ray import activity

_SECONDS = 1.0
"""Ray exports a gauge only if it was set since the last export, so each is set again and again."""


class _Gauges:
    def __init__(self) -> None:
        by_run, by_step = ("run",), ("run", "step")
        self._done = Gauge("uod_progress_done", "The items that a step has finished.", by_step)
        self._planned = Gauge("uod_progress_planned", "The items that a step has in all.", by_step)
        self._lost = Gauge("uod_lost_workers", "The workers that died during the job.", by_run)
        self._skipped = Gauge("uod_skipped_images", "The images that the job has left out.", by_run)
        self._gap = Gauge("uod_duality_gap", "The relaxation's relative duality gap.", by_run)

    def set(self, now: activity.Activity) -> None:
        run = {"run": now.run}
        for step, count in now.counts.items():
            self._done.set(count.done, run | {"step": step})
            self._planned.set(count.total, run | {"step": step})
        self._lost.set(now.lost_workers, run)
        self._skipped.set(now.skipped_images, run)
        if now.gap is not None:
            self._gap.set(float(now.gap), run)


@contextmanager
def publishing_metrics() -> Iterator[None]:
    """Ray must be connected throughout."""
    gauges, ended = _Gauges(), threading.Event()

    def publish() -> None:
        while not ended.wait(_SECONDS):
            gauges.set(activity.current())
        gauges.set(activity.current())

    thread = threading.Thread(target=publish, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
