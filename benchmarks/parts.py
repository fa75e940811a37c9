"""The relaxation in actors that each hold a fifth of the scores of VOC_6x2 mixed, against one process.

python -m benchmarks.parts VOC2007 BENCH [--set voc-6x2] [--repeats 7]

BENCH is the --out of `uod-ray benchmark SET --setting mixed`, whose scores are computed if need be. Its
later stages are computed again. So are its neighbours, so that Ray is running by then, as in a first job.
Both sides use the primal-dual solver. The actors' time includes their start, and pruning the scores.
The sides take turns, and their times are summed, since a single ratio varies by a fifth.
"""

import argparse
import shutil
from pathlib import Path
from typing import Literal

import numpy as np

from benchmarks.command import GIB, measure
from benchmarks.scores import scores_of
from uod_ray import Config, load_run
from uod_ray.experiments.splits import voc_collections
from uod_ray.scoring import score

PARTS = 5


def main(name: Literal["voc-6x2", "voc-all"], root: Path, bench: Path, repeats: int) -> None:
    (split,) = voc_collections(root, name, "mixed")
    scores_gib = scores_of(split.images, Config(), bench).index.total * 8 / GIB

    def solve(budget: float) -> list[float]:
        for stage in ("neighbors", "relaxation", "ensemble", "results"):
            shutil.rmtree(bench / stage, ignore_errors=True)
        cost = measure(
            *("benchmark", name, "--root", root, "--setting", "mixed", "--out", bench),
            *("--set", "optimize.relaxation=primal-dual", "--set", f"optimize.scores_gib={budget}"),
        )
        run = load_run(bench / f"{name}-mixed" / split.name)
        relaxation, corloc = run.manifest["relaxation"], score(run, split.truth)["corloc"]
        print(
            f"{cost}\nbudget {budget:.3f} GiB, {relaxation['parts']} parts, CorLoc {corloc:.1f}", flush=True
        )
        return [relaxation["value"], run.manifest["objective"], corloc, cost.stage_seconds("relaxation")]

    whole, parts = np.stack([(solve(2 * scores_gib), solve(scores_gib / PARTS)) for _ in range(repeats)], 1)
    (value, objective, _, seconds), ratios = parts.sum(0) / whole.sum(0), parts[:, 3] / whole[:, 3]
    print(f"in parts: relaxed value {value - 1:+.4%}, objective {objective - 1:+.2%}")
    print(f"CorLoc {np.mean(parts[:, 2] - whole[:, 2]):+.1f} points")
    print(f"{seconds:.2f} times the relaxation's time; single runs {ratios.min():.2f} to {ratios.max():.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("bench", type=Path, help="the folder of the scores")
    parser.add_argument("--set", choices=("voc-6x2", "voc-all"), default="voc-6x2")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    main(arguments.set, arguments.root, arguments.bench, arguments.repeats)
