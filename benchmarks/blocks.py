"""What blocks cost in accuracy, against one problem. Repeat the command to resume.

python -m benchmarks.blocks VOC2007 OUT [deep] [paper]

`deep` runs on every fifth image of trainval in four blocks, and `paper` on VOC_6x2 mixed in two.
"""

import argparse
import math
from functools import partial
from pathlib import Path

from benchmarks import sets
from uod_ray import Config, discover
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.experiments.splits import Benchmark, voc_collections

_CASES: dict[str, tuple[Benchmark, int, int]] = {"deep": ("voc-trainval", 5, 4), "paper": ("voc-6x2", 1, 2)}
"""By preset: the set, the step through its images, and the number of blocks."""


def measure(preset: str, blocks: int, voc: Path, out: Path) -> sets.Figures:
    name, step, _ = _CASES[preset]
    (split,) = voc_collections(voc, name, "mixed")
    images = split.images[::step]
    config = Config(preset, optimize={"block_images": math.ceil(len(images) / blocks)})
    figures = evaluate(discover(images, out / preset, config), split.truth).summary()
    return {"AP50": figures["ap50"], "CorLoc": figures["corloc"], "CorRet": figures["corret"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("voc", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("presets", nargs="*", default=list(_CASES))
    given = parser.parse_args()
    with embedded_ray(usable_cpus()):
        for preset in given.presets:
            rows = {
                blocks: sets.remembered(
                    given.out / "figures" / f"blocks-{preset}-{blocks}.json",
                    partial(measure, preset, blocks, given.voc, given.out),
                )
                for blocks in (1, _CASES[preset][2])
            }
            for blocks, row in rows.items():
                print(
                    f"{preset}, blocks: {blocks}",
                    *(f"{key} {value:.1f}" for key, value in row.items()),
                    sep="; ",
                )
