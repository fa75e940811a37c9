"""The accuracy of `deep` without labels. Repeat the command to resume.

python -m benchmarks.discovery SETS OUT [NAME...] [--voc VOC2007]
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks import sets
from uod_ray import Config, discover
from uod_ray.boxes import box_iou
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.evaluation.truth import Truth
from uod_ray.report.catalogue import Catalogue
from uod_ray.store.results import Results


def good_groups(run: Results, truth: Truth) -> list[int]:
    """Those that a user would keep: at least half of the crops on their card in the report are right."""
    catalogue, kept = Catalogue.of(run), []
    for group in catalogue.groups:
        names = catalogue.images["image"].take(catalogue.column("image")[group.typical]).to_pylist()
        right = [
            box_iou(box[None], np.reshape([label.box for label in truth.labels.get(name, ())], (-1, 4)))
            for name, box in zip(names, catalogue.boxes(group.typical), strict=True)
        ]
        if 2 * sum((iou >= 0.5).any() for iou in right) >= len(right):
            kept.append(group.number)
    return kept


def measure(collection: sets.Collection, out: Path) -> sets.Figures:
    run = discover(collection.images, out, Config("deep", objects={"max_per_image": 100}))
    truth = collection.truth(run)
    all_boxes = evaluate(run, truth).summary()
    kept = pc.is_in(run.objects["group"], pa.array(good_groups(run, truth), pa.int32()))
    chosen = evaluate(replace(run, objects=run.objects.filter(kept)), truth).summary()
    groups = len(pc.unique(run.objects["group"]))
    run = discover(collection.images, out, Config("deep", objects={"max_per_image": "auto"}))
    return {
        "zoom": run.manifest["zoom"],
        "AP50": all_boxes["ap50"],
        "CorLoc": all_boxes["corloc"],
        "F1 with auto": evaluate(run, truth).summary()["f1"],
        "best F1": all_boxes["best_f1"],
        "its threshold": all_boxes["best_threshold"],
        "groups": groups,
        "AP50 of kept groups": chosen["ap50"],
        "NMI": all_boxes["nmi"],
    }


if __name__ == "__main__":
    arguments = sets.parser(__doc__).parse_args()
    rows = {
        each.name: sets.remembered(
            arguments.out / "figures" / f"discovery-{each.name}.json",
            partial(measure, each, arguments.out / each.name),
        )
        for each in sets.collections(arguments)
    }
    sets.print_figures("set", rows)
