"""`paper` beside the release: the same boxes in no more time, on the demo and three classes of VOC_6x2.

python -m benchmarks.same_boxes VOC2007 --release DIR [--classes 3]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.command import CHECKOUT, list_file, measure
from uod_ray import load_run
from uod_ray.demo import draw_collection
from uod_ray.experiments.splits import voc_collections

COLUMNS = ["image", "rank", "x0", "y0", "x1", "y1"]


def main(root: Path, release: Path, classes: int, scratch: Path) -> bool:
    codes, seconds, all_same = {"release": release, "new": CHECKOUT}, {"release": 0.0, "new": 0.0}, True
    draw_collection(scratch / "few", 8)
    for side, code in codes.items():
        measure("discover", scratch / "few", "--out", scratch / f"compile-{side}", code=code, folder=scratch)
    draw_collection(scratch / "demo")
    smallest = sorted(voc_collections(root, "voc-6x2", "separate"), key=lambda split: len(split.images))
    listed = [list_file(split.images, scratch / f"{split.name}.txt") for split in smallest[:classes]]
    for images in (scratch / "demo", *listed):
        outs = {side: scratch / f"{images.stem}-{side}" for side in codes}
        for side, code in codes.items():
            cost = measure("discover", images, "--out", outs[side], code=code, folder=scratch)
            seconds[side] += cost.seconds
            print(f"{images.stem}, {side}: {cost}")
        old, new = (load_run(out).objects.select(COLUMNS) for out in outs.values())
        print(f"{images.stem}: {'the same' if old.equals(new) else 'DIFFERENT'} boxes", flush=True)
        all_same &= old.equals(new)
    print(f"{seconds['new']:.0f} s, {seconds['new'] / seconds['release']:.2f} of the release's time")
    return all_same and seconds["new"] <= seconds["release"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--release", type=Path, required=True)
    parser.add_argument("--classes", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(given.root, given.release, given.classes, Path(temporary)))
