"""The engine on many small photographs, with near-free plug-ins and the other settings of `deep`.

python -m benchmarks.scale size    PHOTOS SCRATCH [--images 20000]
python -m benchmarks.scale growth  PHOTOS SCRATCH [--images 100000]
python -m benchmarks.scale update  PHOTOS SCRATCH [--images 20000]

`size` gives the driver's peak and the number of files. `growth` runs a tenth of the images, and all.
`update` runs a job, and then `--update` with 1% more images. The status is 1 if a limit is missed.
A job whose figures lie in SCRATCH is not run again.
"""

import argparse
import json
import random
import shutil
import sys
from pathlib import Path

from benchmarks import free
from benchmarks.command import GIB, Cost, list_file, measure

SETTINGS = ["--preset", "deep", "--set", "proposals.method=free:RandomBoxes"]
SETTINGS += ["--set", "descriptor.method=free:GridColours", "--set", "optimize.block_images=0"]


class Bench:
    def __init__(self, photos: Path, scratch: Path) -> None:
        self.photos, self.scratch, self.passed = sorted(photos.rglob("*.JPEG")), scratch.resolve(), True
        random.Random(0).shuffle(self.photos)
        scratch.mkdir(parents=True, exist_ok=True)
        shutil.copy(free.__file__, scratch)

    def discover(self, count: int, out: str, *more: str, again: str = "") -> Cost:
        """A job from nothing, or under the name `again` a further one in the same run."""
        if count > len(self.photos):
            sys.exit(f"there are only {len(self.photos)} photographs")
        name, run = f"{out}-{count}{again}", self.scratch / out
        if not (figures := self.scratch / f"{name}.json").exists():
            if not again:
                shutil.rmtree(run, ignore_errors=True)
            listed = list_file(self.photos[:count], self.scratch / f"{count}.txt")
            cost = measure("discover", listed, "--out", run, *SETTINGS, *more, folder=self.scratch)
            figures.write_text(json.dumps(vars(cost)))
        cost = Cost(**json.loads(figures.read_text()))
        print(f"{name}: {cost}", flush=True)
        return cost

    def check(self, what: str, value: float, most: float) -> None:
        print(f"{'ok' if value <= most else 'MISSED'}: {what}: {value:.3g}, at most {most:.3g}", flush=True)
        self.passed &= value <= most

    def check_size(self, cost: Cost, out: str) -> None:
        images, run = cost.count("images"), self.scratch / out
        limit = 0.75 + 14 * cost.count("scores") / GIB
        self.check(f"the driver's GiB for {images} images", cost.driver_bytes / GIB, limit)
        files = [file for file in run.rglob("*") if file.is_file() and file.parent.name != "thumbnails"]
        self.check(f"{len(files)} files beside the thumbnails, per image", len(files) / images, 1 / 20)


def size(bench: Bench, count: int) -> None:
    bench.discover(40, "compile")
    bench.check_size(bench.discover(count, "run"), "run")


def growth(bench: Bench, count: int) -> None:
    bench.discover(40, "compile")
    small, large = bench.discover(count // 10, "small"), bench.discover(count, "large")
    bench.check_size(large, "large")
    bench.check("growth of time", large.seconds / small.seconds, 11)


def update(bench: Bench, count: int) -> None:
    bench.discover(40, "compile")
    new = bench.discover(count, "run")
    updated = bench.discover(count + count // 100, "run", "--update", again="-update")
    spent = updated.stage_seconds("regions") + updated.stage_seconds("similarity")
    first = new.stage_seconds("regions") + new.stage_seconds("similarity")
    bench.check("--update's regions and similarity, of the first run's", spent / first, 0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=["size", "growth", "update"])
    parser.add_argument("photos", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--images", type=int)
    given = parser.parse_args()
    opened = Bench(given.photos, given.scratch)
    if given.mode == "size":
        size(opened, given.images or 20_000)
    elif given.mode == "growth":
        growth(opened, given.images or 100_000)
    else:
        update(opened, given.images or 20_000)
    sys.exit(not opened.passed)
