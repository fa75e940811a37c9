"""From all scores to a fractional x and e and a dual bound, on the driver."""

import json
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import Floats
from uod_ray.execution.context import Context
from uod_ray.execution.embedded import usable_cpus
from uod_ray.optimize.relaxation import Step, relax
from uod_ray.progress import Progress, say
from uod_ray.stages.similarity import Scores
from uod_ray.store.checkpoint import Checkpoint
from uod_ray.store.shards import Shards

_SOLUTION = "solution"


@dataclass(frozen=True)
class Start:
    """Where greedy ascent starts, and what run.json says of the relaxation."""

    x: Floats
    e: Floats
    summary: dict[str, Any]
    key: str
    reused: bool


def run(context: Context, scores: Scores) -> Start:
    settings = context.config.optimize
    if settings.relaxation == "none":
        shards = context.shards("relaxation", scores.key)
    else:
        shards = context.shards("relaxation", scores.key, settings.model_dump(exclude={"runs"}))
    if not (reused := shards.has(_SOLUTION)):
        checkpoint = Checkpoint(Shards(shards.folder / f"checkpoint-{shards.key}"))
        shards.write(
            _SOLUTION,
            _all_ones(scores) if settings.relaxation == "none" else _solve(context, scores, checkpoint),
        )
        checkpoint.discard()
    solution = shards.read(_SOLUTION)
    summary = json.loads(str(solution["summary"]))
    if summary["note"]:
        say(f"relaxation: {summary['note']}")
    return Start(solution["x"], solution["e"], summary, shards.key, reused)


def _all_ones(scores: Scores) -> dict[str, Any]:
    summary = {"solver": "none", "cuts": 0, "history": []} | dict.fromkeys(["value", "bound", "gap", "note"])
    x = np.ones(scores.regions.offsets[-1], np.float32)
    return {"x": x, "e": scores.neighbors.directions.astype(np.float32), "summary": json.dumps(summary)}


def _solve(context: Context, scores: Scores, checkpoint: Checkpoint) -> dict[str, Any]:
    settings, cluster = context.config.optimize, context.config.cluster
    assert settings.relaxation != "none"
    if resume := checkpoint.load():
        say("relaxation: resuming from its checkpoint")
    with _Watcher(checkpoint, cluster.checkpoint_seconds) as watcher:
        relaxed = relax(
            scores.problem,
            settings.nu,
            settings.tau,
            solver=settings.relaxation,
            warm_start=settings.warm_start,
            iterations=settings.iterations,
            cuts=settings.cuts,
            graph_bytes=int(settings.graph_gib * 2**30),
            entries=settings.relaxation_entries or None,
            threads=min(cluster.workers or usable_cpus(), usable_cpus()),
            resume=resume,
            on_step=watcher.note,
        )
    summary = {
        name: getattr(relaxed, name) for name in ("solver", "cuts", "value", "bound", "note", "history")
    }
    summary["gap"] = (relaxed.bound - relaxed.value) / relaxed.bound if relaxed.bound else 0.0
    return {"x": relaxed.x, "e": relaxed.e, "summary": json.dumps(summary)}


class _Watcher(ExitStack):
    """Shows each solver's progress, and saves its state now and then."""

    def __init__(self, checkpoint: Checkpoint, seconds: float) -> None:
        super().__init__()
        self._checkpoint, self._seconds, self._saved = checkpoint, seconds, time.monotonic()
        self._solver, self._done = "", 0

    def note(self, step: Step) -> None:
        if time.monotonic() - self._saved >= self._seconds:
            self._checkpoint.save(step.state())
            self._saved = time.monotonic()
        if step.solver != self._solver:
            self.close()
            self._progress = self.enter_context(
                Progress(f"relaxation ({step.solver})", step.total, step.done)
            )
        else:
            self._progress.advance(step.done - self._done)
        self._solver, self._done = step.solver, step.done
