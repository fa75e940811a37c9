"""Write a run's objects as labels that other tools train on."""

import math
from pathlib import Path
from typing import Literal, get_args

from uod_ray.errors import InputError
from uod_ray.exports import layouts
from uod_ray.exports.coco import write_coco
from uod_ray.exports.csv_labels import write_csv_labels
from uod_ray.exports.originals import Originals
from uod_ray.exports.selection import select
from uod_ray.exports.split import validation_images
from uod_ray.exports.staging import check_destination, staged_folder
from uod_ray.store.location import Location
from uod_ray.store.results import MASK, Results

Format = Literal["coco", "voc", "yolo", "csv"]


def export(
    results: Results,
    format: Format,
    out: Path,
    *,
    names: Path | None = None,
    min_score: float | None = None,
    val: float | None = None,
    polygons: bool = False,
    overwrite: bool = False,
) -> int:
    """Write the objects to the file or folder `out`, and return their number. See `Run.export`."""
    _check_options(results, format, min_score, val, polygons)
    out, is_folder = out.expanduser(), format in ("voc", "yolo") or (format == "coco" and val is not None)
    check_destination(out, format, is_folder, overwrite)
    images, categories = select(results, names, min_score)
    originals = Originals(results)
    held_out = None if val is None else validation_images(originals, [found.image for found in images], val)
    data_set = layouts.DataSet(images, categories, held_out, originals)
    if format in ("coco", "csv"):
        originals.check_unchanged([found.image for found in images])
    if not is_folder:
        text = write_coco(images, categories) if format == "coco" else write_csv_labels(images, held_out)
        # The file is replaced, not written through: a link in its place leads nowhere else.
        Location(str(out.absolute())).write(text.encode())
    else:
        with staged_folder(out, results.images["uri"].to_pylist()) as write:
            if format == "yolo":
                layouts.write_yolo_folder(data_set, write, polygons)
            else:
                (layouts.write_voc_folder if format == "voc" else layouts.write_coco_folder)(data_set, write)
    return sum(len(image.objects) for image in images)


def _check_options(
    results: Results, format: Format, min_score: float | None, val: float | None, polygons: bool
) -> None:
    if format not in get_args(Format):
        raise InputError(f"unknown format {format!r}: choose from {', '.join(get_args(Format))}")
    if min_score is not None and math.isnan(min_score):
        raise InputError("the least score is not a number")
    if val is not None and not 0 < val < 1:
        raise InputError(f"--val is the share of images to validate on, between 0 and 1, not {val:g}")
    if polygons and format != "yolo":
        raise InputError("--polygons is for --format yolo; coco and voc carry a run's masks without it")
    if polygons and MASK.name not in results.objects.column_names:
        raise InputError("--polygons needs masks: repeat the run's command with --set objects.masks=true")
