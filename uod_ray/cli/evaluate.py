"""The command that scores a run."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option, Typer

import uod_ray
from uod_ray.cli import options
from uod_ray.cli.printing import cell, print_json, print_table

commands = Typer()

_DECIMALS = {"nmi": 3, "purity": 3, "mask_iou": 3, "best_threshold": 3, "count_error": 2, "count_bias": 2}


@commands.command()
def evaluate(
    run: options.RunPath,
    truth: Annotated[
        str,
        Option(
            metavar="PATH",
            help="Labels as a file, folder or zip: VOC, COCO, YOLO, CSV, CVAT, LabelMe, masks and others.",
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Score a run against labels, and mark the hits and misses in its report.

    Example: uod-ray evaluate run --truth VOC2007/Annotations
    """
    (print_json if as_json else _print_metrics)(uod_ray.evaluate(run, truth))


def _print_metrics(metrics: Mapping[str, Any]) -> None:
    rows = []
    for name, value in metrics.items():
        if isinstance(value, dict):
            rows.append([name, ""])
            rows += [
                [f"  {title if title.isprintable() else repr(title)}", cell(ap)]
                for title, ap in value.items()
            ]
        # Figures of classes and masks are shown only for the runs that have them.
        elif value is not None or not name.startswith(("ap50_", "ap_", "mask_")):
            rows.append([name, cell(value, _DECIMALS.get(name, 1))])
    print_table(rows)
