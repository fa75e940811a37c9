"""How reading labels scales: ten times the labels may cost at most 12 times the time and memory.

Run with `python -m benchmarks.labels`. The exit status is 1 if a format costs more.
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from uod_ray.evaluation.truth import read_truth
from uod_ray.exports.coco import coco_pieces
from uod_ray.exports.csv_labels import label_pieces
from uod_ray.exports.detections import Detection, Detections
from uod_ray.exports.voc import write_voc
from uod_ray.exports.yolo import write_yolo
from uod_ray.store.location import Location
from uod_ray.store.results import SCHEMAS, Results

FORMATS = ("coco", "csv", "voc", "yolo")
BOXES_PER_IMAGE = 7
HEIGHT, WIDTH = 480, 640
MOST_GROWTH = 12


def labelled_images(count: int) -> list[Detections]:
    starts = np.random.default_rng(0).integers(0, 300, (count, BOXES_PER_IMAGE, 2)).tolist()
    return [
        Detections(
            f"{number:06}.jpg",
            (HEIGHT, WIDTH),
            [Detection("cat", (x, y, x + 99, y + 99), 1, 0) for x, y in boxes],
        )
        for number, boxes in enumerate(starts)
    ]


def run_on(images: list[Detections]) -> Results:
    rows = [
        {"image": name, "uri": f"/photos/{name}", "height": HEIGHT, "width": WIDTH} for name, *_ in images
    ]
    tables = {name: schema.empty_table() for name, schema in SCHEMAS.items()}
    return Results(Location("/run"), {}, **tables | {"images": pa.Table.from_pylist(rows, SCHEMAS["images"])})


def write_labels(folder: Path, format: str, images: list[Detections]) -> None:
    folder.mkdir()
    if format == "coco":
        (folder / "labels.json").write_text("".join(coco_pieces(images, {"cat": 1})))
    elif format == "csv":
        (folder / "labels.csv").write_text("".join(label_pieces(images)))
    elif format == "voc":
        for image in images:
            (folder / image.image).with_suffix(".xml").write_bytes(write_voc(image, image.image))
    else:
        for image in images:
            (folder / image.image).with_suffix(".txt").write_text(write_yolo(image, {"cat": 0}))


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def peak_mib(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def measure(format: str, count: int) -> tuple[float, float]:
    """The CPU seconds and the peak MiB that it takes to read and pair the labels of `count` images."""
    images = labelled_images(count)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "labels")
        write_labels(folder, format, images)
        work = partial(read_truth, folder, run_on(images))
        return float(np.median([cpu_seconds(work) for _ in range(3)])), peak_mib(work)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=1000, help="images in the smaller set of labels")
    count = parser.parse_args().images
    print(f"{count} and {10 * count} images with {BOXES_PER_IMAGE} boxes each")
    growths = []
    for format in FORMATS:
        (seconds, mib), (more_seconds, more_mib) = measure(format, count), measure(format, 10 * count)
        growths += [more_seconds / seconds, more_mib / mib]
        print(
            f"{format:5} {seconds:6.2f} s -> {more_seconds:6.2f} s ({growths[-2]:4.1f}x)   "
            f"{mib:6.1f} MiB -> {more_mib:6.1f} MiB ({growths[-1]:4.1f}x)"
        )
    return int(max(growths) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
