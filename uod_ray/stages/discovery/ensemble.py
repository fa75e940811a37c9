"""From the scores and a relaxed solution to L greedy solutions, pooled, in Ray tasks that share the scores.

Reads the scores that the relaxation leaves. Writes a shard for each batch of runs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from uod_ray.activity import work_clock
from uod_ray.arrays import Flags, Floats
from uod_ray.execution.sharing import SharedArrays
from uod_ray.execution.step import Step
from uod_ray.optimize.ensemble import pooled_runs
from uod_ray.optimize.greedy import GreedyIndex, ensemble_bytes, greedy_index
from uod_ray.optimize.problem import Problem
from uod_ray.progress import Progress
from uod_ray.store.shards import Arrays, Shards

if TYPE_CHECKING:  # each task's process imports this file, and needs none of the earlier stages
    from uod_ray.execution.context import Context
    from uod_ray.stages.discovery.relaxation import LazyProblem, Relaxation

_MOST_RUNS_PER_TASK = 5
_TASK_PAIRS = 200_000
"""A task has fewer runs if they would visit more pairs than this, which takes seconds."""


@dataclass(frozen=True)
class Ensemble:
    """The regions and edges that any run chose, the best run's objective, and the scores that they saw."""

    x: Flags
    e: Flags
    objective: float
    problem: LazyProblem
    key: str


@dataclass(frozen=True)
class Ascend(Step):
    """For a batch of runs: the `regions` and `edges` that any of them chose, and their `objectives`."""

    NAME, VERSION = "ensemble", 1

    relaxation: str
    nu: int
    tau: int
    seed: int

    def depends_on(self) -> object:
        return self.relaxation, self.nu, self.tau, self.seed


def run(context: Context, relaxation: Relaxation) -> Ensemble:
    settings, runner, began = context.config.optimize, context.runner, work_clock()
    step = Ascend(relaxation.key, settings.nu, settings.tau, context.config.greedy_seed)
    shards = runner.folder(step)
    runs = range(settings.runs)
    size = min(max(_TASK_PAIRS // len(relaxation.e), 1), _MOST_RUNS_PER_TASK)
    batches = [runs[first : first + size] for first in runs[::size]]
    found = {batch: shards.find(_name(batch)) for batch in batches}
    if missing := [batch for batch in batches if found[batch] is None]:
        _compute(context, step, relaxation, missing, shards)

    x, e, objective = np.zeros(relaxation.x.shape, bool), np.zeros(relaxation.e.shape, bool), 0.0
    for batch in batches:
        arrays = found.pop(batch) or shards.read(_name(batch))
        x[arrays["regions"]] = e.flat[arrays["edges"]] = True
        objective = max(objective, float(arrays["objectives"].max()))
    runner.computed[step.label] += len(missing)
    runner.seconds[step.label] = runner.seconds.get(step.label, 0) + work_clock() - began
    return Ensemble(x, e, objective, relaxation.problem, f"{step.key}-{len(runs)}")


def greedy_ascent(shared: tuple[Ascend, SharedArrays, GreedyIndex, Floats, Floats], runs: range) -> Arrays:
    step, fields, index, x, e = shared
    pool = pooled_runs(Problem(**fields.get()), x, e, step.nu, step.tau, step.seed, runs, index)
    return {"regions": np.flatnonzero(pool.x), "edges": np.flatnonzero(pool.e), "objectives": pool.objectives}


def _compute(context: Context, step: Ascend, start: Relaxation, batches: list[range], shards: Shards) -> None:
    shared = step, start.problem.share(context.cluster), greedy_index(start.problem.get()), start.x, start.e
    task_bytes = ensemble_bytes(0, start.x.size + start.e.size, tasks=1)
    with Progress(step.label, sum(map(len, batches))) as progress:
        for batch, arrays in context.cluster.run_tasks(greedy_ascent, shared, batches, task_bytes):
            shards.write(_name(batch), arrays)
            progress.advance(len(batch))


def _name(runs: range) -> str:
    return f"{runs[0]}-{runs[-1]}"
