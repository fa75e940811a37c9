"""How the time of the default relaxation grows from 200 to 2,000 images, with 10 neighbours each.

python -m benchmarks.growth VOC2007 FOLDER [--images 200]

The scores are kept in FOLDER, and computed if need be. Only the relaxation is timed.
"""

import argparse
import shutil
import time
from pathlib import Path

from benchmarks.scaling import sample_images
from benchmarks.scores import scores_of
from uod_ray import Config
from uod_ray.execution.context import open_context
from uod_ray.stages.discovery import relaxation
from uod_ray.store.location import Location

CONFIG = Config(neighbors={"count": 10})


def seconds_of(root: Path, count: int, folder: Path) -> float:
    scores = scores_of(sample_images(root, count), CONFIG, folder)
    shutil.rmtree(folder / "relaxation", ignore_errors=True)
    with open_context(CONFIG, Location.of(folder), None) as context:
        start = time.perf_counter()
        solved = relaxation.run(context, scores).summary
        seconds = time.perf_counter() - start
    print(
        f"{count} images, {scores.index.total:,} scores: {seconds:.1f} s, {solved['cuts']} cuts, "
        f"the {solved['solver']} solution, gap {solved['gap']:.2%}",
        flush=True,
    )
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the VOC2007 folder")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--images", type=int, default=200, help="the smaller size")
    arguments = parser.parse_args()
    counts = 4, arguments.images, 10 * arguments.images  # the first compiles the kernels
    _, small, large = (seconds_of(arguments.root, count, arguments.folder) for count in counts)
    print(f"ten times the images take {large / small:.1f} times as long")
