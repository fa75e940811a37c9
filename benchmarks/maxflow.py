"""The max-flow loop on 20 million terms of real scores, the size of the paper's largest problem.

python -m benchmarks.maxflow SET VOC2007 BENCH

BENCH is the --out of `uod-ray benchmark SET --setting mixed`, whose scores are computed if need be.
"""

import argparse
import bisect
import resource
import time
from pathlib import Path

import numpy as np

from benchmarks.scores import scores_of
from uod_ray import Config
from uod_ray.experiments.splits import voc_collections
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.relaxation import RelaxedSolution, SolverStep, relax
from uod_ray.optimize.terms import cubic_terms

NU, TAU = 5, 10


def trim(problem: Problem, terms: int) -> Problem:
    """Keep the fewest leading scores of each pair that make at least `terms` terms."""
    lengths = np.diff(problem.starts)
    entries = bisect.bisect_left(
        range(lengths.max()), terms, key=lambda entries: cubic_terms(problem, NU, TAU, entries).size
    )
    lengths = np.minimum(lengths, entries)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    kept = np.arange(starts[-1]) + np.repeat(problem.starts[:-1] - starts[:-1], lengths)
    rows, columns, scores = problem.rows[kept], problem.columns[kept], problem.scores[kept]
    return Problem(problem.offsets, problem.pairs, problem.directions, starts, rows, columns, scores)


def measure(problem: Problem, terms: int = 20_000_000, cuts: int = 12) -> RelaxedSolution:
    """Run the warm-started loop on one thread, and print its times, peak memory and duality gap."""
    _solve(trim(problem, 1), 1, [])  # compiles the kernels
    problem = trim(problem, terms)
    print(f"{problem.images:,} images, {len(problem.pairs):,} pairs, {problem.terms():,} terms", flush=True)
    before, times = _peak_gib(), [time.perf_counter()]
    relaxed = _solve(problem, cuts, times)
    if relaxed.cuts < cuts:
        raise RuntimeError(f"the loop did not finish: {relaxed.note}")
    warm_start, each_cut = np.split(np.diff(times), [-cuts])
    print(f"warm start: {len(warm_start)} primal-dual iterations in {warm_start.sum():.1f} s")
    print(f"loop: {cuts} cuts in {each_cut.sum():.1f} s")
    print(f"first cut, with peeling and building the graph: {each_cut[0]:.1f} s")
    print(f"median cut: {np.median(each_cut):.1f} s, slowest: {each_cut.max():.1f} s")
    print(f"peak memory of the process: {_peak_gib():.2f} GiB ({before:.2f} GiB before solving)")
    last = relaxed.history[-1]
    print(f"duality gap of the loop: {1 - last['value'] / last['bound']:.2%}")
    return relaxed


def _solve(problem: Problem, cuts: int, times: list[float]) -> RelaxedSolution:
    def note_time(_: SolverStep) -> None:
        times.append(time.perf_counter())

    return relax(
        problem,
        NU,
        TAU,
        solver="subgradient",
        warm_start=True,
        iterations=300,
        cuts=cuts,
        graph_bytes=8 * 2**30,
        on_step=note_time,
    )


def _peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts KiB


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=("voc-6x2", "voc-all"))
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("bench", type=Path, help="the folder of the scores")
    arguments = parser.parse_args()
    (split,) = voc_collections(arguments.root, arguments.set, "mixed")
    measure(scores_of(split.images, Config(), arguments.bench).problem)
