"""Search: its precision among the true boxes of labelled sets, and a query over a million objects.

python -m benchmarks.search SETS OUT [NAME...] [--objects 1000000]

`learn` gets every label as an example, so a run's objects are the true boxes. Its detector plays no part.
"""

import os
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
import pyarrow.compute as pc
from PIL import Image

from benchmarks import sets
from benchmarks.command import kilobytes
from benchmarks.model import HEADS_ALONE, cpu_seconds, plain_pass
from uod_ray import Config, Run, learn, load_run
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.store.location import Location
from uod_ray.store.vectors import VECTORS, VectorWriter

_UNTRAINED = {
    f"experimental.learning.{name}": value
    for name, value in {"fewest_steps": 2, "most_steps": 2, "self_training_steps": 2, "crops": 0}.items()
}
_CORNERS = ("x0", "y0", "x1", "y1")
_CROPS = 40


def precision(collection: sets.Collection, out: Path) -> sets.Figures:
    """At 10, by class, over the other images."""
    assert isinstance(collection.labels, Path) and isinstance(collection.images, Path)
    config = Config("deep", **HEADS_ALONE, **_UNTRAINED)
    run = learn(collection.images, out / collection.name, config, examples=collection.labels, partial=False)
    rows = [row for row in run.objects.to_pylist() if row["source"] == "user"]

    def score(row: dict[str, Any], picture: Any, box: Any = None) -> float:
        found = run.search(picture, box, len(run.objects))
        others = found.filter((pc.field("image") != row["image"]) & (pc.field("source") == "user"))
        return 100 * fmean(label == row["label"] for label in others["label"][:10].to_pylist())

    boxes = [tuple(row[corner] for corner in _CORNERS) for row in rows]
    some = np.linspace(0, len(rows) - 1, _CROPS).astype(int)
    crops = [(rows[at], Image.open(collection.images / rows[at]["image"]).crop(boxes[at])) for at in some]
    return {
        "zoom": run.manifest["zoom"],
        "by its box": fmean(score(row, row["image"], box) for row, box in zip(rows, boxes, strict=True)),
        "by its crop alone": fmean(score(*each) for each in crops),
    }


def query_cost(small: Run, count: int, out: Path) -> None:
    """In a copy of the run whose objects are repeated, with random vectors."""
    rows = np.arange(count) % len(small.objects)
    run = replace(small, location=Location.of(out), objects=small.objects.take(rows))
    vectors = np.random.default_rng(0).integers(-127, 128, (10_000, 384), np.int8)
    writer = VectorWriter(out / VECTORS)
    writer.append(run.objects, vectors, np.arange(count) % len(vectors))
    writer.close(run.manifest["files"]["objects.parquet"])
    unit, uris = (
        plain_pass(),
        dict(zip(*small.images.select(["image", "uri"]).to_pydict().values(), strict=True)),
    )
    queries = [
        (np.asarray(Image.open(uris[row["image"]]).convert("RGB")), [row[corner] for corner in _CORNERS])
        for row in small.objects.to_pylist()[:: max(len(small.objects) // 9, 1)]
    ]
    run.search(*queries[0])
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the present size
    before = kilobytes(os.getpid(), "status", "VmRSS:")
    seconds = [cpu_seconds(partial(run.search, *query)) for query in queries]
    added = (kilobytes(os.getpid(), "status", "VmHWM:") - before) / 2**20
    ratios = [own / unit(pixels) for own, (pixels, _) in zip(seconds, queries, strict=True)]
    print(
        f"a query over {count:,} objects at zoom {run.manifest['zoom']:g}: {median(ratios):.2f} B, "
        f"at most {max(ratios):.2f} B, and {added:.2f} GiB more"
    )


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--objects", type=int, default=1_000_000)
    arguments = parser.parse_args()
    chosen, out = sets.collections(arguments), arguments.out
    with embedded_ray(usable_cpus()):
        sets.print_figures("precision at 10", {each.name: precision(each, out) for each in chosen})
    for each in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            query_cost(load_run(out / each.name), arguments.objects, Path(temporary))
