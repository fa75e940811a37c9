"""What a sweep of three `nu` by three seeds stores on VOC_6x2 mixed, against its first run alone.

python -m benchmarks.sweep VOC2007 OUT [KEY=VALUE]...
"""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from uod_ray import Config, load_run, sweep
from uod_ray.cli.options import parse_settings
from uod_ray.experiments.splits import voc_collections

VARY = {"optimize.nu": [5, 1, 10], "optimize.seed": [0, 1, 2]}


def megabytes(folder: Path) -> tuple[float, float]:
    """On a disk, where linked files count once, and on an object store, where each does."""
    files = [file.stat() for file in folder.rglob("*") if file.is_file()]
    distinct = {file.st_ino: file.st_size for file in files}
    return sum(distinct.values()) / 1e6, sum(file.st_size for file in files) / 1e6


def main(root: str, out: str, *settings: str) -> None:
    (split,) = voc_collections(Path(root), "voc-6x2", "mixed")
    folder, config = Path(out), Config(**parse_settings(list(settings)))
    if list(folder.glob("optimize.*")):
        sys.exit(f"{folder} has runs already, so one alone cannot be measured")
    sweep(split.images, folder, config, vary={key: values[:1] for key, values in VARY.items()})
    one = megabytes(folder)
    table = sweep(split.images, folder, config, vary=VARY)
    for where, alone, nine in zip(("disk", "object store"), one, megabytes(folder), strict=True):
        print(f"{where}: one run {alone:.0f} MB, {len(table)} runs {nine:.0f} MB, {nine / alone:.2f} times")
    stored = sum(pq.read_metadata(shard).num_rows for shard in folder.glob("similarity/*/*.parquet"))
    manifests = [load_run(folder / name).manifest for name in table["run"].to_pylist()]
    reused = sum(manifest["stages"]["similarity"]["reused"] for manifest in manifests)
    print(
        f"{stored} rows of scores for {manifests[0]['counts']['pairs']} pairs; {reused} runs reused them all"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
