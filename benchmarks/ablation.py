"""`deep` without each of its parts in turn, as the change in AP50. Repeat the command to resume.

python -m benchmarks.ablation SETS OUT [NAME...] [--without PART...]

The variants of a set share one run, so each computes only the steps that its parameters reach.
The column `noise` takes nothing out, and changes the seed.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import sets
from uod_ray import Config, discover
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.store.shards import key_of

WITHOUT: dict[str, dict[str, float]] = {
    "optimisation": {"ranking.recurrence": 0, "ranking.favor": 1},
    "detector": {"fusion.detector": 0, "pairing.detected_share": 0, "pairing.pull": 0, "pairing.floor": 0},
    "blobs": {"blobs.count": 0},
    "zoom": {"zoom.factor": 1, "zoom.most": 1},
    "instances": {"proposals.instances": 0},
    "foreground-contrast": {"proposals.contrast": 0},
    "repetition": {"proposals.repetition": 0},
    "scene": {"proposals.scene_factor": 1},
    "edges": {"proposals.edge": 0},
    "evenness": {"ranking.evenness": 0},
    "favor": {"ranking.favor": 1},
    "pull": {"pairing.pull": 0},
    "crowds": {"fusion.crowd_ratio": 1},
    "nesting": {"fusion.inside": 1, "fusion.around": 1},
}
"""The parameters of the section `experimental` that take each part out."""


def measure(collection: sets.Collection, out: Path, settings: Mapping[str, Any]) -> sets.Figures:
    run = discover(collection.images, out, Config("deep", objects={"max_per_image": 1000}, **settings))
    return {"AP50": evaluate(run, collection.truth(run)).summary()["ap50"]}


def ablate(collection: sets.Collection, out: Path, parts: list[str]) -> sets.Figures:
    def ap50(settings: Mapping[str, float]) -> float:
        file = out / "figures" / f"ablation-{collection.name}-{key_of(settings)[:8]}.json"
        figures = sets.remembered(file, partial(measure, collection, out / collection.name, settings))
        return figures["AP50"] or 0

    variants = {part: {f"experimental.{name}": to for name, to in WITHOUT[part].items()} for part in parts}
    variants["noise"] = {"seed": 1}
    whole = ap50({})
    return {"whole": whole, **{name: ap50(settings) - whole for name, settings in variants.items()}}


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--without", nargs="+", choices=WITHOUT, default=list(WITHOUT))
    arguments = parser.parse_args()
    with embedded_ray(usable_cpus()):
        rows = {
            each.name: ablate(each, arguments.out, arguments.without) for each in sets.collections(arguments)
        }
    sets.print_figures("set", rows)
