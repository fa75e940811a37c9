"""What each step of the `deep` preset adds, and how it fares on collections of 12 images.

python -m benchmarks.deep_steps steps|twelve VOC2007 FOLDER
"""

import random
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage
from uod_ray.stages.images import inspect

from uod_ray import Config, load_run
from uod_ray.arrays import Boxes, Flags, Pixels
from uod_ray.boxes import box_iou
from uod_ray.evaluation import metrics
from uod_ray.evaluation.truth import Truth
from uod_ray.execution.context import Context, open_context
from uod_ray.experiments.benchmark import run_benchmark
from uod_ray.experiments.splits import voc_collections
from uod_ray.methods.registry import find_methods
from uod_ray.regions.deep.foreground import first_guess
from uod_ray.regions.deep.instances import find_instances, objectness
from uod_ray.regions.deep.outlines import enclose, tighten
from uod_ray.stages import collection
from uod_ray.stages.features import Features, extract
from uod_ray.store.location import Location

EVERY = 6
"""The steps are scored on every sixth image of trainval, as one collection."""


def boxes_by_step(pixels: Pixels, features: Features) -> Iterator[tuple[str, Boxes]]:
    def largest(mask: Flags) -> Boxes:
        labels, count = ndimage.label(mask)
        return enclose((labels == np.bincount(labels[mask]).argmax() if count else ~mask)[None], size)

    (tokens, foreground), size = features.of(pixels), (pixels.shape[0], pixels.shape[1])
    yield "the whole image", np.array([[0, 0, size[1], size[0]]], np.int32)
    yield "class attention", largest(first_guess(tokens))
    yield "foreground model", largest(foreground > 0.7)
    instances = find_instances(foreground, affinity := tokens.affinity)
    box = enclose(instances[objectness(instances, affinity).argmax()].mask[None], size)
    yield "cuts and objectness", box
    yield "tightened boxes", tighten(box, pixels, max(size) // max(foreground.shape))


def steps(context: Context, root: Path, bench: Location) -> None:
    (whole,), weights = voc_collections(root, "voc-trainval", "mixed"), find_methods(context.config).dino
    assert weights
    split = replace(whole, truth=Truth(dict(sorted(whole.truth.labels.items())[::EVERY])))
    run_benchmark(context, [split], bench / "steps", None)
    files = collection.run(context, [(image.name, Location.of(image)) for image in split.images], None)
    with context.pool("RegionActor") as pool:
        images = inspect(context, pool, files).distinct
        features, _ = extract(context, pool, images, weights)
    rows = load_run((bench / "steps" / split.name).uri).objects.to_pylist()
    final = {row["image"]: [row[c] for c in ("x0", "y0", "x1", "y1")] for row in rows if row["rank"] == 0}
    hits = defaultdict(list)
    for image in images:  # VOC's images are small enough to be seen at full size
        name = image.files[0].name
        truths = np.array([label.box for label in split.truth.labels[name]], np.float64)
        for step, box in (
            *boxes_by_step(image.pixels(), features),
            ("optimisation", np.array([final[name]])),
        ):
            hits[step].append(box_iou(box.astype(np.float64), truths).max() >= metrics.MIN_IOU)
    for step, verdicts in hits.items():
        print(f"{step}: CorLoc {100 * fmean(verdicts):.1f} on {len(verdicts)} images")


def twelve(context: Context, root: Path, bench: Location) -> None:
    """Two draws from each class of VOC_6x2."""
    rng, small = random.Random(0), []
    for split in voc_collections(root, "voc-6x2", "separate"):
        for draw in range(2):
            truth = Truth(dict(rng.sample(sorted(split.truth.labels.items()), 12)))
            small.append(replace(split, name=f"{split.name}-{draw}", truth=truth))
    outcome = run_benchmark(context, small, bench / "twelve", None)
    print(f"CorLoc {outcome['corloc']:.1f} over {len(small)} collections of 12 images")


if __name__ == "__main__":
    with open_context(Config("deep"), folder := Location.of(sys.argv[3]), None) as opened:
        {"steps": steps, "twelve": twelve}[sys.argv[1]](opened, Path(sys.argv[2]), folder)
