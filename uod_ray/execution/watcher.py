"""Follows an iterative solver: shows its progress and its gap, and has its state saved now and then."""

import time
from collections.abc import Callable
from contextlib import ExitStack

from uod_ray.activity import announce
from uod_ray.optimize.relaxation import SolverStep
from uod_ray.progress import Progress


class Watcher(ExitStack):
    """Pass `note` as the solver's `on_step`. It calls `save` at most once in `seconds`."""

    def __init__(self, save: Callable[[SolverStep], None], seconds: float) -> None:
        super().__init__()
        self._save, self._seconds, self._saved = save, seconds, time.monotonic()
        self._solver, self._done = "", 0

    def note(self, step: SolverStep) -> None:
        announce(gap=step.gap)
        if time.monotonic() - self._saved >= self._seconds:
            self._save(step)
            self._saved = time.monotonic()
        if step.solver != self._solver:
            self.close()
            self._progress = self.enter_context(
                Progress(f"relaxation ({step.solver})", step.total, step.done)
            )
        else:
            self._progress.advance(step.done - self._done)
        self._solver, self._done = step.solver, step.done
