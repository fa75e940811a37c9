"""How `evaluate` scales: ten times the work may cost at most 15 times the time.

Run with `python -m benchmarks.evaluation`. The exit status is 1 if a case costs more.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from benchmarks.labels import HEIGHT, WIDTH, cpu_seconds, run_on
from uod_ray import rle
from uod_ray.evaluation.evaluate import Truth, evaluate, read_truth
from uod_ray.exports.detections import Detections
from uod_ray.labels.annotation import Label
from uod_ray.store.results import MASK, SCHEMAS

MOST_GROWTH = 15
SIDE = 20
VOC = (
    "<annotation><filename>{}.jpg</filename><object><name>cat</name><bndbox><xmin>1</xmin><ymin>1</ymin>"
    "<xmax>9</xmax><ymax>9</ymax></bndbox></object></annotation>"
)


def crowded_image(count: int, masks: bool) -> float:
    """The seconds to score one image with `count` objects in five classes, and a box near each."""
    rng, side = np.random.default_rng(0), round(2 * SIDE * count**0.5)
    labels, rows = [], []
    for rank, (x, y, shift) in enumerate(
        rng.integers(0, [side - 2 * SIDE, side - SIDE, 8], (count, 3)).tolist()
    ):
        square = np.ones((SIDE, SIDE), bool)
        true, found = (
            rle.encode_window(square, at, y, (side, side)) if masks else None for at in (x, x + shift)
        )
        labels.append(Label(str(rank % 5), (x, y, x + SIDE, y + SIDE), mask=true))
        box = {"x0": x + shift, "y0": y, "x1": x + shift + SIDE, "y1": y + SIDE, "mask": found}
        rows.append(box | {"image": "a", "rank": rank, "score": -rank, "group": 0, "label": str(rank % 5)})
    schema = SCHEMAS["objects"].append(MASK) if masks else SCHEMAS["objects"]
    run = replace(run_on([Detections("a", (side, side), [])]), objects=pa.Table.from_pylist(rows, schema))
    return cpu_seconds(partial(evaluate, run, Truth({"a": labels})))


def repeated_names(count: int) -> float:
    """The seconds to read and pair `count` VOC files, of clips that all have the same five frame names."""
    stems = [Path(f"clip{number // 5:04}", f"{number % 5:06}") for number in range(count)]
    run = run_on([Detections(f"{stem}.jpg", (HEIGHT, WIDTH), []) for stem in stems])
    with TemporaryDirectory() as scratch:
        for stem in stems:
            (scratch / stem.parent).mkdir(exist_ok=True)
            (scratch / stem).with_suffix(".xml").write_text(VOC.format(stem.name))
        return cpu_seconds(partial(read_truth, scratch, run))


def main() -> int:
    cases: dict[str, Callable[[int], float]] = {
        "boxes in one image": partial(crowded_image, masks=False),
        "masks in one image": partial(crowded_image, masks=True),
        "VOC files of clips": repeated_names,
    }
    growths = []
    for title, seconds in cases.items():
        few, many = seconds(1_000), seconds(10_000)
        growths.append(many / few)
        print(f"1,000 and 10,000 {title}: {few:5.2f} s -> {many:5.2f} s ({growths[-1]:4.1f}x)")
    return int(max(growths) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
