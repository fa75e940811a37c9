"""The masks of the boxes that find an object, in each way that there is to draw them. The labels need masks.

python -m benchmarks.masks SETS OUT NAME... [--examples 5]

It scores `deep` with `auto`, or with --examples `learn`.
"""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa

from benchmarks import sets
from benchmarks.learning import draw_examples
from uod_ray import Config, discover, learn, rle
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.execution.images import Image
from uod_ray.objects.masks import COARSE
from uod_ray.pipeline import whole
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


def score(collection: sets.Collection, run: Results) -> sets.Figures:
    figures = evaluate(run, collection.truth(run)).summary()
    return {key: figures[key] for key in ("mask_matches", "mask_iou", "mask_ap50", "ap50")}


def discovered(collection: sets.Collection, out: Path) -> dict[str, sets.Figures]:
    def run_with(**objects: object) -> Results:
        return discover(collection.images, out, Config("deep", objects={"masks": True, **objects}))

    with mock.patch.object(whole, "DrawMasks", BarePatches):
        bare = score(collection, run_with())
    run, five = run_with(), run_with(max_per_image=5)
    return {
        "filled box": score(collection, filled(run)),
        "bare patches": bare,
        "refined": score(collection, run),
        "filled box, five an image": score(collection, filled(five)),
        "refined, five an image": score(collection, five),
        "segmenter": score(collection, run_with(refine="sam")),
    }


def learnt(collection: sets.Collection, out: Path, count: int) -> dict[str, sets.Figures]:
    assert isinstance(collection.labels, Path)
    examples = draw_examples(collection.labels, count, 0, out.parent / "examples" / f"{collection.name}.json")
    run = learn(collection.images, out, Config(objects={"masks": True}), examples=examples)
    return {"filled box": score(collection, filled(run)), "learn": score(collection, run)}


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--examples", type=int)
    arguments = parser.parse_args()
    with embedded_ray(usable_cpus()):
        for each in sets.collections(arguments):
            out, count = arguments.out / each.name, arguments.examples
            rows = learnt(each, out, count) if count else discovered(each, out)
            for name, row in rows.items():
                print(each.name, name, *(f"{key} {value:.3f}" for key, value in row.items()), sep="; ")
