"""Growth from 200 to 2,000 images, with 10 neighbours each.

python -m benchmarks.scaling VOC2007 SCRATCH_FOLDER
"""

import random
import sys
from pathlib import Path

from benchmarks.command import Cost, list_file, measure


def sample_images(root: Path, count: int) -> list[Path]:
    """A seeded choice of up to 2,000 of VOC's photographs. A larger one holds each smaller one."""
    return random.Random(0).sample(sorted((root / "JPEGImages").glob("*.jpg")), 2000)[:count]


def main(root: Path, scratch: Path) -> None:
    scratch.mkdir(parents=True)

    def discover(count: int) -> Cost:
        listed = list_file(sample_images(root, count), scratch / f"{count}.txt")
        cost = measure("discover", listed, "--out", scratch / str(count), "--set", "neighbors.count=10")
        print(cost, flush=True)
        return cost

    discover(4)  # compiles the kernels
    small, large = discover(200), discover(2000)
    print(f"time grows {large.seconds / small.seconds:.1f} times")
    print(f"memory grows {large.total_bytes / small.total_bytes:.1f} times")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
