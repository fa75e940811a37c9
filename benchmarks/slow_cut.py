"""Why cuts are guided: the CPU time of an exact cut and a guided one, near the multipliers' critical point.

python -m benchmarks.slow_cut IMAGES RUN [--entries 100]

RUN keeps the scores of the folder IMAGES, which are computed if need be. All multipliers are scaled by one
factor. Bisection finds where the maximiser flips from many variables to few, and each cut has a new graph.
"""

import argparse
import time
from pathlib import Path

from benchmarks.scores import scores_of
from uod_ray import Config
from uod_ray.arrays import Doubles
from uod_ray.optimize.cut import Graph, peel, weight_unit
from uod_ray.optimize.guided import TOLERANCE, cost_factors
from uod_ray.optimize.network import Network
from uod_ray.optimize.primal_dual import LocalObjective, PrimalDual, first_iterate
from uod_ray.optimize.problem import Problem
from uod_ray.optimize.subgradient import warm_dual
from uod_ray.optimize.terms import cubic_terms

NU, TAU = 5, 10
LOW, HIGH = 0.97, 1.03


def main(problem: Problem, entries: int) -> None:
    terms = cubic_terms(problem, NU, TAU, entries)
    objective, iterate = LocalObjective(terms), first_iterate(terms.variables)
    method = PrimalDual(objective)
    for _ in range(100):
        method.advance(iterate)
    costs = terms.variables.spread(warm_dual(terms, iterate).multipliers)
    unit = weight_unit(terms)
    core = peel(terms, unit, (1 - TOLERANCE) * LOW * costs)
    print(f"{terms.size:,} terms, of which {core.pair_terms.sum():,} are in the graph")

    def timed(costs: Doubles) -> tuple[float, int]:
        graph = Graph(terms, unit, core, objective.duals, Network())
        start = time.process_time()
        z, _ = graph.maximize(costs)
        return time.process_time() - start, int(z.sum())

    def cut(factor: float) -> int:
        exact, ones = timed(factor * costs)
        guided, _ = timed(factor * costs * cost_factors(iterate.z > 0))
        print(
            f"factor {factor:.6f}: {exact:7.3f} s, {ones:,} variables at 1; guided {guided:.3f} s", flush=True
        )
        return ones

    low, high, half = LOW, HIGH, (cut(LOW) + cut(HIGH)) / 2
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if cut(middle) > half else (low, middle)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path)
    parser.add_argument("run", type=Path)
    parser.add_argument("--entries", type=int, default=100, help="the scores of each pair that count")
    arguments = parser.parse_args()
    main(scores_of(sorted(arguments.images.iterdir()), Config(), arguments.run).problem, arguments.entries)
