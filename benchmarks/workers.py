"""Two workers against one in the similarity stage, on 200 images with 50 neighbours each.

python -m benchmarks.workers VOC2007 SCRATCH_FOLDER

The stage's time includes the start of its actors, but not Ray's, which falls to the neighbours stage.
Memory is not sampled: that would take its time from two workers, but from an idle core beside one.
"""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.command import COMMAND, list_file
from benchmarks.scaling import sample_images
from uod_ray import load_run


def matching_seconds(listed: Path, out: Path, neighbors: int, workers: int) -> float:
    for stage in ("neighbors", "similarity"):
        shutil.rmtree(out / stage, ignore_errors=True)
    settings = f"neighbors.count={neighbors}", f"cluster.workers={workers}", "optimize.relaxation=none"
    options = [word for setting in (*settings, "optimize.runs=1") for word in ("--set", setting)]
    subprocess.run([*COMMAND, "discover", listed, "--out", out, *options], check=True, stdout=sys.stderr)
    return float(load_run(out).manifest["stages"]["similarity"]["seconds"])


def main(root: Path, scratch: Path) -> None:
    scratch.mkdir(parents=True, exist_ok=True)
    listed, out = list_file(sample_images(root, 200), scratch / "200.txt"), scratch / "200"
    matching_seconds(listed, out, neighbors=1, workers=2)  # computes the regions, and compiles the kernels
    one, two = (matching_seconds(listed, out, neighbors=50, workers=workers) for workers in (1, 2))
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
