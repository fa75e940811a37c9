"""The graph's figures of `paper` and `deep` on VOC_6x2 mixed, at 100 boxes an image.

python -m benchmarks.graph VOC2007 OUT [PRESET]...
"""

import sys
from pathlib import Path

from uod_ray import Config, load_run
from uod_ray.cli.printing import cell, print_table
from uod_ray.evaluation.graph import corret
from uod_ray.experiments.benchmark import run_benchmark
from uod_ray.experiments.splits import voc_collections
from uod_ray.store.location import Location
from uod_ray.store.matching import StoredMatching

_FIGURES = ("corloc", "odap50", "corret")


def measure(root: Path, out: Location, preset: str) -> list[float | None]:
    """`_FIGURES`, then CorRet of all candidate neighbours, and of the nearest `optimize.tau` of them."""
    config = Config(preset, objects={"max_per_image": 100})
    (split,) = voc_collections(root, "voc-6x2", "mixed")
    figures = run_benchmark(config, [split], out, preset, None, None)["classes"][split.name]
    run = load_run((out / preset / split.name).uri)
    candidates = StoredMatching(run.location, run.manifest).candidates()
    nearest = candidates.filter(
        [row % config.neighbors.count < config.optimize.tau for row in range(len(candidates))]
    )
    return [
        *(figures[name] for name in _FIGURES),
        *(corret(edges, split.truth.labels) for edges in (candidates, nearest)),
    ]


def main(root: str, out: str, *presets: str) -> None:
    rows = [["preset", *_FIGURES, "corret of the candidates", "of the nearest tau"]]
    for preset in presets or ("paper", "deep"):
        rows.append([preset, *map(cell, measure(Path(root), Location.of(out), preset))])
    print_table(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
