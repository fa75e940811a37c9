"""A job on 100 images, without proposals or the relaxation, against NumPy's descriptor products alone.

python -m benchmarks.job VOC2007 BOXES
"""

import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.command import list_file, measure
from benchmarks.unit import unit_g
from uod_ray.execution.embedded import usable_cpus
from uod_ray.experiments.splits import voc_collections


def main(root: Path, boxes: Path, scratch: Path) -> None:
    images = voc_collections(root, "voc-6x2", "mixed")[0].images
    options = ("--boxes", boxes, "--set", "optimize.relaxation=none")
    measure("discover", list_file(images[-3:], scratch / "few.txt"), "--out", scratch / "compile", *options)
    cost = measure(
        "discover", list_file(images[:100], scratch / "all.txt"), "--out", scratch / "run", *options
    )

    (folder,) = (scratch / "run" / "regions" / "descriptors").iterdir()
    counts = pq.read_table(folder, columns=["count"])["count"].to_numpy()
    matches = (counts.sum() ** 2 - (counts**2).sum()) / 2
    products = matches / 1400**2 * unit_g(usable_cpus())
    print(cost)
    print(f"products alone on {usable_cpus()} cores {products:.1f} s; ratio {cost.seconds / products:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(sys.argv[2]), Path(temporary))
