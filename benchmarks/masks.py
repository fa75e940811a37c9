"""The masks of `deep` with `auto`, beside the filled box and the bare patches. The labels need masks.

python -m benchmarks.masks SETS OUT NAME...
"""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa

from benchmarks import sets
from uod_ray import Config, discover, rle
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.images import Image
from uod_ray.objects.masks import COARSE
from uod_ray.stages.output import masks
from uod_ray.store.columns import Row
from uod_ray.store.results import MASK, Results


class BarePatches(masks.DrawMasks):
    """The coarse masks as they are, without the graph cut."""

    NAME = "bare-patches"

    def compute(self, image: Image) -> Row:
        boxes, lines = image.inputs["boxes"], []
        found = self.coarse(image, boxes)
        for (x0, y0, x1, y1), coarse in zip(boxes.tolist(), found, strict=True):
            cells = np.ix_(*(np.arange(length) * COARSE // length for length in (y1 - y0, x1 - x0)))
            lines.append(rle.encode_window(coarse[cells] > 127, x0, y0, image.size)["counts"])
        return {"counts": "\n".join(lines)}


def filled(run: Results) -> Results:
    boxes = [
        rle.encode_window(
            np.ones((row["y1"] - row["y0"], row["x1"] - row["x0"]), bool),
            row["x0"],
            row["y0"],
            row["mask"]["size"],
        )
        for row in run.objects.to_pylist()
    ]
    return replace(
        run, objects=run.objects.drop_columns("mask").append_column(MASK, pa.array(boxes, MASK.type))
    )


def measure(collection: sets.Collection, out: Path) -> dict[str, sets.Figures]:
    config = Config("deep", objects={"masks": True})
    with mock.patch("uod_ray.pipeline.discover.DrawMasks", BarePatches):
        bare = discover(collection.images, out, config)
    run = discover(collection.images, out, config)
    rows, truth = {}, collection.truth(run)
    for name, each in (("filled box", filled(run)), ("bare patches", bare), ("masks", run)):
        figures = evaluate(each, truth).summary()
        rows[name] = {key: figures[key] for key in ("mask_matches", "mask_iou", "mask_ap50", "ap50")}
        rows[name]["ratio"] = figures["mask_ap50"] / figures["ap50"]
    return rows


if __name__ == "__main__":
    arguments = sets.parser(__doc__).parse_args()
    for collection in sets.collections(arguments):
        for name, row in measure(collection, arguments.out / collection.name).items():
            print(collection.name, name, *(f"{key} {value:.3f}" for key, value in row.items()), sep="; ")
