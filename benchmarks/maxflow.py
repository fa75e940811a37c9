"""The max-flow loop on a mixed benchmark set: its cuts, gap, time, memory and CorLoc, at default settings.

python -m benchmarks.maxflow SET VOC2007 BENCH [--entries 100 1000]

BENCH is the --out of `uod-ray benchmark SET --setting mixed`, whose scores are computed if need be. Repeat
the command to resume: it keeps the scores, and each size's figures in BENCH/maxflow-SET-ENTRIES.txt.
"""

import argparse
import itertools
import os
import resource
import time
from pathlib import Path

import numpy as np

from benchmarks.scores import scores_of
from uod_ray import Config
from uod_ray.arrays import Doubles, Flags
from uod_ray.boxes import box_iou
from uod_ray.experiments.splits import Split, voc_collections
from uod_ray.optimize.ensemble import pooled_runs, region_scores
from uod_ray.optimize.network import Network
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.relaxation import RelaxedSolution, SolverStep, relative_gap, relax
from uod_ray.solving import graph_budget
from uod_ray.stages.discovery.regions import Regions

CONFIG = Config()
SETTINGS = CONFIG.optimize


def measure(problem: Problem, entries: int) -> tuple[RelaxedSolution, list[str]]:
    """Solve the relaxation. Max-flow runs in this process, so that its time and memory count here."""
    _relax(problem, 1, 1, [])  # compiles the kernels
    clocks = [(time.process_time(), time.perf_counter())]
    flow_seconds: list[float] = []
    plain_cut = Network.cut

    def timed_cut(self: Network, source: Doubles, sink: Doubles) -> tuple[float, Flags]:
        start = time.process_time()
        answer = plain_cut(self, source, sink)
        flow_seconds.append(time.process_time() - start)
        return answer

    Network.cut = timed_cut  # type: ignore[method-assign]
    try:
        relaxed = _relax(problem, entries, None, clocks)
    finally:
        Network.cut = plain_cut  # type: ignore[method-assign]
    gap = relative_gap(relaxed.value, relaxed.bound)
    lines = [
        f"{problem.images:,} images, {entries} entries, {problem.terms(entries):,} terms",
        f"{relaxed.cuts} cuts, the {relaxed.solver} solution, gap {gap:.2%}",
        relaxed.note or "the loop converged",
        f"peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB",
    ]
    if flow_seconds:
        warm_start, loop = np.split(np.diff(clocks, axis=0), [-relaxed.cuts])
        cpu_ratio, wall_ratio = 1 + loop.sum(axis=0) / warm_start.sum(axis=0)
        median, slowest = np.median(flow_seconds), max(flow_seconds)
        lines += [
            f"warm start: {len(warm_start)} iterations in {warm_start[:, 0].sum():.1f} s of CPU",
            f"loop: {loop[:, 0].sum():.1f} s of CPU, of which {sum(flow_seconds):.1f} s in max-flow",
            f"both take {cpu_ratio:.2f} times the warm start's CPU time, {wall_ratio:.2f} its wall time",
            f"median cut {median:.2f} s, slowest {slowest:.2f} s: {slowest / median:.1f} times as long",
        ]
    return relaxed, lines


def corloc(problem: Problem, relaxed: RelaxedSolution, regions: Regions, split: Split) -> float:
    """Of the ensemble's best boxes. Copies of a picture count once."""
    nu, tau = SETTINGS.nu, SETTINGS.tau
    pool = pooled_runs(problem, relaxed.x, relaxed.e, nu, tau, CONFIG.greedy_seed, range(SETTINGS.runs))
    scores, boxes = region_scores(problem, pool.x, pool.e, tau), regions.boxes
    names, correct = regions.images.table["image"].to_pylist(), []
    for name, (first, last) in zip(names, itertools.pairwise(problem.offsets), strict=True):
        best = boxes[[first + scores[first:last].argmax()]]
        truth = np.array([label.box for label in split.truth.labels[Path(name).name]])
        correct.append(box_iou(best, truth).max() >= 0.5)
    return 100 * float(np.mean(correct))


def _relax(
    problem: Problem, entries: int, steps: int | None, clocks: list[tuple[float, float]]
) -> RelaxedSolution:
    def note_time(_: SolverStep) -> None:
        clocks.append((time.process_time(), time.perf_counter()))

    return relax(
        problem,
        SETTINGS.nu,
        SETTINGS.tau,
        solver="subgradient",
        warm_start=True,
        iterations=steps or SETTINGS.iterations,
        cuts=steps or SETTINGS.cuts,
        graph_bytes=graph_budget(CONFIG, problem),
        entries=entries,
        threads=len(os.sched_getaffinity(0)),
        on_step=note_time,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=("voc-6x2", "voc-all"))
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("bench", type=Path, help="the folder of the scores")
    parser.add_argument("--entries", type=int, nargs="+", default=[100, 1000], help="scores of each pair")
    arguments = parser.parse_args()
    (split,) = voc_collections(arguments.root, arguments.set, "mixed")
    scores = scores_of(split.images, CONFIG, arguments.bench)
    problem = scores.problem
    for entries in sorted(arguments.entries):
        figures = arguments.bench / f"maxflow-{arguments.set}-{entries}.txt"
        if not figures.exists():
            relaxed, lines = measure(problem, entries)
            lines.append(f"CorLoc {corloc(problem, relaxed, scores.regions, split):.1f}")
            figures.write_text("\n".join(lines) + "\n")
        print(figures.read_text(), flush=True)
