"""From all scores to a fractional x and e and a dual bound: on the driver, or in actors if they are many.

Reads the similarity shards. Writes the solution, and a checkpoint until it is done.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from uod_ray.activity import announce
from uod_ray.arrays import Floats
from uod_ray.execution.cluster import Cluster
from uod_ray.execution.context import Context
from uod_ray.execution.embedded import usable_cpus
from uod_ray.execution.sharing import SharedArrays
from uod_ray.execution.step import DriverStep
from uod_ray.execution.watcher import Watcher
from uod_ray.optimize.greedy import unrelaxed_start
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.relaxation import RelaxedSolution, relative_gap
from uod_ray.progress import say
from uod_ray.solving import relax_with
from uod_ray.stages.discovery.relaxation_in_parts import relax_in_parts
from uod_ray.stages.discovery.similarity import Scores
from uod_ray.store.checkpoint import Checkpoint
from uod_ray.store.pruned import read_pruned
from uod_ray.store.shards import Arrays, Shards, key_of


class LazyProblem:
    """The driver's one copy of the scores, read when a stage first needs them."""

    def __init__(self, load: Callable[[], Problem]) -> None:
        self._load = load
        self._problem: Problem | None = None

    def get(self) -> Problem:
        self._problem = self._problem or self._load()
        return self._problem

    def share(self, cluster: Cluster) -> SharedArrays:
        """Move the problem's fields to Ray's object store. `get` then gives views of them."""
        fields, self._problem = dict(vars(self.get())), None
        shared = SharedArrays(cluster, fields)
        self._problem = Problem(**shared.get())
        return shared


@dataclass(frozen=True)
class Relaxation:
    """The relaxed solution, from which greedy ascent starts."""

    x: Floats
    e: Floats
    problem: LazyProblem
    """All scores, or those among plausible regions if all exceed `optimize.scores_gib`."""
    summary: dict[str, Any]
    """For run.json."""
    key: str


@dataclass(frozen=True)
class Relax(DriverStep):
    """`x`, `e` and a `summary` in JSON. After a run in parts also the `pruned` shards and their `counts`."""

    NAME, VERSION = "relaxation", 2

    context: Context
    scores: Scores
    problem: LazyProblem

    def depends_on(self) -> object:
        settings = self.context.config.optimize
        if settings.relaxation == "none":
            return self.scores.key, settings.scores_gib
        return self.scores.key, settings.model_dump(exclude={"runs", "seed", "block_images"})

    def compute(self) -> Arrays:
        settings, shards = self.context.config.optimize, self.context.runner.folder(self)
        checkpoints, parts = shards.folder / f"checkpoint-{shards.key}", 1
        pruned: Arrays = {}
        if self.scores.index.total > settings.most_scores:
            solution, parts, pruned = relax_in_parts(self.context, self.scores, shards, checkpoints)
        elif settings.relaxation == "none":
            solution = None
        else:
            solution = self._on_driver(Checkpoint(Shards(checkpoints)))
        if solution:
            x, e = solution.x, solution.e
        else:
            x, e = unrelaxed_start(int(self.scores.regions.offsets[-1]), self.scores.neighbors.directions)
        return {"x": x, "e": e, "summary": np.array(json.dumps(summary_of(solution, parts))), **pruned}

    def _on_driver(self, checkpoint: Checkpoint) -> RelaxedSolution:
        cluster = self.context.config.cluster
        problem = self.problem.get()
        threads = min(cluster.workers or usable_cpus(), usable_cpus())
        if resume := checkpoint.load():
            say("relaxation: resuming from its checkpoint")
        with Watcher(lambda step: checkpoint.save(step.state()), cluster.checkpoint_seconds) as watcher:
            return relax_with(self.context.config, problem, threads, resume, watcher.note)


def run(context: Context, scores: Scores) -> Relaxation:
    problem = LazyProblem(lambda: scores.problem)
    step = Relax(context, scores, problem)
    shards, found = context.runner.folder(step), context.runner.once(step)
    if "pruned" in found:
        if not set(found["pruned"].tolist()) <= set(shards.names()):
            shards.folder.remove()
            found = context.runner.once(step)
        layout = scores.regions.offsets, scores.neighbors.pairs, scores.neighbors.directions
        problem = LazyProblem(
            partial(read_pruned, shards, found["pruned"].tolist(), found["counts"], *layout)
        )
    if context.runner.computed[step.label]:
        (shards.folder / f"checkpoint-{shards.key}").remove()
    summary = json.loads(str(found["summary"]))
    announce(gap=summary["gap"])
    if summary["note"]:
        say(f"relaxation: {summary['note']}")
    # If a cut was abandoned or its graph did not fit, another machine may give another solution.
    return Relaxation(found["x"], found["e"], problem, summary, key_of(step.key, summary["cuts"]))


def summary_of(solution: RelaxedSolution | None, parts: int) -> dict[str, Any]:
    if solution is None:
        unknown = dict.fromkeys(["value", "bound", "gap", "note"])
        return {"solver": "none", "parts": parts, "cuts": 0, **unknown, "history": []}
    gap = relative_gap(solution.value, solution.bound)
    known = {
        name: getattr(solution, name) for name in ("solver", "cuts", "value", "bound", "note", "history")
    }
    return {"parts": parts, "gap": gap, **known}
