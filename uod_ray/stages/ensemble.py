"""From the scores and a start to L greedy solutions, pooled, in Ray tasks that share the scores."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Flags
from uod_ray.config import Config
from uod_ray.execution.context import Context
from uod_ray.optimize.greedy import GreedyIndex, ensemble_bytes, greedy_index, greedy_runs
from uod_ray.optimize.problem import Problem
from uod_ray.progress import Progress
from uod_ray.stages.relaxation import Start
from uod_ray.stages.similarity import Scores
from uod_ray.store.shards import Arrays

_RUNS_PER_TASK = 5


@dataclass(frozen=True)
class Ensemble:
    """The regions and edges that any run chose, and the best run's objective."""

    x: Flags
    e: Flags
    objective: float
    key: str
    reused: bool


def run(context: Context, scores: Scores, start: Start) -> Ensemble:
    config, runs = context.config, range(context.config.optimize.runs)
    shards = context.shards("ensemble", start.key, config.optimize.nu, config.optimize.tau, config.seed)
    batches = [runs[first : first + _RUNS_PER_TASK] for first in runs[::_RUNS_PER_TASK]]
    missing = [batch for batch in batches if not shards.has(_name(batch))]
    if missing:
        problem = scores.problem
        shared = problem, greedy_index(problem), start, config
        sizes = len(problem.scores), len(start.x)
        task_bytes = ensemble_bytes(*sizes, tasks=1) - ensemble_bytes(*sizes, tasks=0)
        with Progress("ensemble", sum(map(len, missing))) as progress:
            for batch, arrays in context.cluster.run_tasks(greedy_ascent, shared, missing, task_bytes):
                shards.write(_name(batch), arrays)
                progress.advance(len(batch))

    x, e, objective = np.zeros(start.x.shape, bool), np.zeros(start.e.shape, bool), 0.0
    for batch in batches:
        arrays = shards.read(_name(batch))
        x[arrays["regions"]] = e.flat[arrays["edges"]] = True
        objective = max(objective, float(arrays["objectives"].max()))
    return Ensemble(x, e, objective, f"{shards.key}-{len(runs)}", reused=not missing)


def greedy_ascent(shared: tuple[Problem, GreedyIndex, Start, Config], runs: range) -> Arrays:
    problem, index, start, config = shared
    seeds = [(config.seed, run) for run in runs]
    solutions = greedy_runs(problem, start.x, start.e, config.optimize.nu, config.optimize.tau, seeds, index)
    return {
        "regions": np.flatnonzero(np.any([solution.x for solution in solutions], axis=0)),
        "edges": np.flatnonzero(np.any([solution.e for solution in solutions], axis=0)),
        "objectives": np.array([solution.objective for solution in solutions]),
    }


def _name(runs: range) -> str:
    return f"{runs[0]}-{runs[-1]}"
