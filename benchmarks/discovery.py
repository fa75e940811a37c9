"""The accuracy of `deep` without labels. Repeat the command to resume.

python -m benchmarks.discovery SETS OUT [NAME...] [--voc VOC2007] [--set KEY=VALUE]...
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks import sets
from uod_ray import Run, discover
from uod_ray.boxes import box_iou
from uod_ray.cli.options import make_config
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.evaluation.truth import Truth
from uod_ray.execution.embedded import embedded_ray, usable_cpus
from uod_ray.report.catalogue import Catalogue
from uod_ray.store.results import Results
from uod_ray.store.shards import key_of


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


def measure(collection: sets.Collection, out: Path, settings: list[str]) -> sets.Figures:
    def run_with(boxes: int | str) -> Run:
        config = make_config("deep", None, [*settings, f"objects.max_per_image={boxes}"], None)
        return discover(collection.images, out, config)

    run = run_with(1000)
    truth = collection.truth(run)
    all_boxes = evaluate(run, truth).summary()
    kept = pc.is_in(run.objects["group"], pa.array(good_groups(run, truth), pa.int32()))
    chosen = evaluate(replace(run, objects=run.objects.filter(kept)), truth).summary()
    groups = len(pc.unique(run.objects["group"]))
    run = run_with("auto")
    return {
        "zoom": run.manifest["zoom"],
        "AP50": all_boxes["ap50"],
        "AP": all_boxes["ap"],
        "CorLoc": all_boxes["corloc"],
        "F1 with auto": evaluate(run, truth).summary()["f1"],
        "best F1": all_boxes["best_f1"],
        "its threshold": all_boxes["best_threshold"],
        "images with a box": 100 * len(pc.unique(run.objects["image"])) / len(run.images),
        "says little was found": any(text.startswith("Little") for text in run.manifest["warnings"]),
        "groups": groups,
        "AP50 of kept groups": chosen["ap50"],
        "NMI": all_boxes["nmi"],
    }


if __name__ == "__main__":
    parser = sets.parser(__doc__)
    parser.add_argument("--set", action="append", default=[], dest="settings", metavar="KEY=VALUE")
    arguments = parser.parse_args()
    with embedded_ray(usable_cpus()):
        rows = {
            each.name: sets.remembered(
                arguments.out / "figures" / f"discovery-{each.name}-{key_of(arguments.settings)[:8]}.json",
                partial(measure, each, arguments.out / each.name, arguments.settings),
            )
            for each in sets.collections(arguments)
        }
    sets.print_figures("set", rows)
