"""The command that writes a run's objects for other tools."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option, Typer

import uod_ray
from uod_ray.cli import options

commands = Typer()


@commands.command()
def export(
    run: options.RunPath,
    format: Annotated[Literal["coco", "voc", "yolo", "csv"], Option(help="The format of the labels.")],
    out: Annotated[
        Path, Option(metavar="PATH", help="A file for csv and for coco without --val, else a folder.")
    ],
    names: options.Names = None,
    min_score: Annotated[
        float | None, Option(metavar="SCORE", help="Leave out objects that score less.")
    ] = None,
    val: Annotated[
        float | None, Option(metavar="SHARE", help="Set this share of the images aside for validation.")
    ] = None,
    polygons: Annotated[bool, Option("--polygons", help="For yolo: write the masks' outlines.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace labels that are already there.")] = False,
) -> None:
    """Write a run's objects as labels, with its classes or groups as categories.

    Example: uod-ray export run --format yolo --names names.csv --val 0.2 --out dataset
    """
    count = uod_ray.load_run(run).export(
        format, out, names=names, min_score=min_score, val=val, polygons=polygons, overwrite=overwrite
    )
    print(f"{count} objects written to {out}")
