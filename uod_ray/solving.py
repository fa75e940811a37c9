"""The paper's optimisation as a library call: from score matrices to each image's regions and neighbours."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import Doubles, Indices
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.machine import driver_bytes
from uod_ray.optimize.ensemble import best_edges, pooled_runs, region_scores
from uod_ray.optimize.greedy import pair_scores, unrelaxed_start
from uod_ray.optimize.matrices import Matrices, read_matrices
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.relaxation import RelaxedSolution, SolverStep, State, relax, solver_bytes

_SOLVER_SHARE = 0.75
"""Of the driver's memory. The rest is for Python, Ray and the system."""
_ROUNDING = 1e-6
"""The solvers multiply in float32. The bound is raised by this share, which is more than they can lose."""


@dataclass(frozen=True)
class Solution:
    """What `solve` found. Each list has an array for every image, at the image's number.

    Attributes:
        regions: The image's chosen regions, at most `optimize.nu`, best first.
        edges: The image's neighbours, at most `optimize.tau`, best first. Each adds to the objective.
        scores: The ensemble's score of each of the image's regions. A job reports the highest.
        objective: The sum of the scores between the chosen regions of each image and of its neighbours.
        bound: No choice of regions and neighbours has a higher objective.
    """

    regions: list[Indices]
    edges: list[Indices]
    scores: list[Doubles]
    objective: float
    bound: float


def solve(scores: Mapping[tuple[int, int], Any], config: Config | None = None) -> Solution:
    """Choose the regions and neighbours of each image that match best. It needs no Ray, images or files.

    Args:
        scores: For pairs of images (i, j), numbered from 0, a dense or SciPy sparse matrix. Its entry
            [k, l] says how well region k of image i matches region l of image j, and is not negative.
            Give each pair once: it serves both directions.
        config: Only `seed` and the `optimize` settings count. The default is the `paper` preset.

    Raises:
        InputError: A key or a matrix cannot be used.
        RunError: The max-flow process ran out of memory.

    Example:
        >>> solution = uod_ray.solve({(0, 1): [[0, 1], [3, 2]]}, uod_ray.Config(optimize={"nu": 1}))
        >>> solution.regions, solution.objective
        ([array([1]), array([0])], 6.0)
    """
    if config is None:
        config = Config()
    if not isinstance(config, Config):
        raise InputError(f"config must be a uod_ray.Config, not {type(config).__name__}")
    matrices = read_matrices(scores)
    problem, settings = matrices.problem, config.optimize

    relaxed = None
    if settings.relaxation == "none":
        x, e = unrelaxed_start(problem.regions, problem.directions)
    else:
        relaxed = relax_with(config, problem, threads=config.cluster.workers or os.cpu_count() or 1)
        x, e = relaxed.x, relaxed.e
    pool = pooled_runs(problem, x, e, settings.nu, settings.tau, config.greedy_seed, range(settings.runs))

    u = np.ldexp(region_scores(problem, pool.x, pool.e, settings.tau), matrices.exponent)
    scores_of = _by_image(matrices, u)
    regions = [
        np.flatnonzero(chosen)[np.argsort(-own[chosen], kind="stable")]
        for chosen, own in zip(_by_image(matrices, pool.best.x), scores_of, strict=True)
    ]
    links, _ = best_edges(problem, pair_scores(problem, pool.best.chosen), settings.tau)
    edges = np.split(links[:, 1], np.searchsorted(links[:, 0], np.arange(1, problem.images)))
    objective = math.fsum(matrices.total(i, j, regions[i], regions[j]) for i, j in links.tolist())

    if relaxed and problem.terms(settings.relaxation_entries or None) == problem.terms():
        bound = relaxed.bound
    else:  # a relaxation of only some scores bounds only those
        bound = _pairwise_bound(problem, settings.nu, settings.tau)
    return Solution(
        regions, edges, scores_of, objective, math.ldexp(bound, matrices.exponent) * (1 + _ROUNDING)
    )


def relax_with(
    config: Config,
    problem: Problem,
    threads: int,
    resume: State | None = None,
    on_step: Callable[[SolverStep], None] = lambda step: None,
) -> RelaxedSolution:
    """The relaxation that the settings ask for, in this process. Jobs call it too."""
    settings = config.optimize
    assert settings.relaxation != "none"
    return relax(
        problem,
        settings.nu,
        settings.tau,
        solver=settings.relaxation,
        warm_start=settings.warm_start,
        iterations=settings.iterations,
        cuts=settings.cuts,
        graph_bytes=graph_budget(config, problem),
        cut_seconds=settings.cut_seconds,
        entries=settings.relaxation_entries or None,
        threads=threads,
        resume=resume,
        on_step=on_step,
    )


def graph_budget(config: Config, problem: Problem) -> int:
    """The most bytes for the max-flow graph. With `auto`, what the solver leaves of its share."""
    if config.optimize.graph_gib != "auto":
        return int(min(config.optimize.graph_gib * 2**30, 2**62))
    memory = driver_bytes(config.cluster.driver_gib)
    held = solver_bytes(problem, config.optimize.relaxation_entries or None)
    return int(np.clip(_SOLVER_SHARE * memory - held, 0, 2**62))


def _by_image(matrices: Matrices, values: np.ndarray) -> list[np.ndarray]:
    """Split a value for each region into an array for each image."""
    firsts = matrices.problem.offsets[:-1]
    return [values[first : first + size] for first, size in zip(firsts, matrices.sizes, strict=True)]


def _pairwise_bound(problem: Problem, nu: int, tau: int) -> float:
    """The objective if every pair could choose its own nu^2 largest scores."""
    firsts = problem.starts[:-1]
    lasts = np.minimum(problem.starts[1:], firsts + nu**2)
    most = [
        problem.scores[first:last].sum(dtype=np.float64) for first, last in zip(firsts, lasts, strict=True)
    ]
    return float(best_edges(problem, np.array(most), tau)[1].sum())
