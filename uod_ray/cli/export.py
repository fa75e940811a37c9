"""The command that writes a run's objects for other tools."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option, Typer

import uod_ray
from uod_ray.cli import options
from uod_ray.store.location import Location

commands = Typer()


@commands.command()
def export(
    run: options.RunPath,
    format: Annotated[
        Literal["coco", "voc", "yolo", "csv", "parquet", "counts", "overlay", "graphml", "onnx"],
        Option(
            metavar="FORMAT",
            help="Labels as coco, voc, yolo, csv or parquet; counts; overlay pictures; graphml; or onnx.",
        ),
    ],
    out: Annotated[
        Path,
        Option(
            metavar="PATH", help="A folder for voc, yolo, parquet, overlay and coco with --val, else a file."
        ),
    ],
    names: options.Names = None,
    min_score: Annotated[
        float | None, Option(metavar="SCORE", help="Take the objects that score at least this.")
    ] = None,
    val: Annotated[
        float | None, Option(metavar="SHARE", help="Set this share of the images aside for validation.")
    ] = None,
    polygons: Annotated[bool, Option("--polygons", help="For yolo: write the masks' outlines.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write a run's objects as labels, with its classes or groups as categories.

    What you have decided in `label` is included.

    Example: uod-ray export run --format yolo --names names.csv --out dataset
    """
    from uod_ray.app.work.results import labelled_run

    is_of_objects = format not in ("graphml", "onnx")
    count = (labelled_run(Location.of(run)) if is_of_objects else uod_ray.load_run(run)).export(
        format, out, names=names, min_score=min_score, val=val, polygons=polygons, overwrite=overwrite
    )
    written = {"graphml": "graph", "onnx": "model"}.get(format, f"{count} objects")
    print(f"{written} written to {out}")
