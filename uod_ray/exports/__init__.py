"""Write a run's objects as labels that other tools train on, or as counts, pictures or a graph."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from uod_ray.errors import InputError
from uod_ray.exports import layouts
from uod_ray.exports.categories import find_categories
from uod_ray.exports.coco import coco_pieces
from uod_ray.exports.csv_labels import count_pieces, label_pieces
from uod_ray.exports.data_set import AllDetections, DataSet, Portions
from uod_ray.exports.destination import check_destination
from uod_ray.exports.graphml import graphml_pieces
from uod_ray.exports.originals import Survey
from uod_ray.exports.overlay import write_overlays
from uod_ray.exports.parquet import write_parquet, write_parquet_folder
from uod_ray.exports.selection import Choice, capped_images, nothing_to_export
from uod_ray.exports.sequences import are_frames
from uod_ray.exports.split import validation_images
from uod_ray.exports.staging import staged_file, staged_folder, write_pieces
from uod_ray.progress import counted, say, warn
from uod_ray.sources.folders import EXPORT_MARKER
from uod_ray.store.results import MASK, Results

Format = Literal["coco", "voc", "yolo", "csv", "parquet", "counts", "overlay", "graphml", "onnx"]

_TRAINING_SETS = ("coco", "voc", "yolo", "csv", "parquet")
_DEFAULT_SHARE = 0.2
_NO_SPLIT = "two exported images that are not copies of each other, and that leave every class in training"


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
    check_options(results, format, names, min_score, val, polygons)
    out = out.expanduser()
    is_folder = _is_folder(format, out, val)
    check_destination(out, format, is_folder, overwrite)
    choice = Choice(find_categories(results, names, min_score), min_score)
    if names is not None and out.is_file() and out.samefile(names.expanduser()):
        raise InputError(f"{out}: is the table of --names: choose another --out")
    if format not in ("overlay", "graphml"):
        choice = replace(choice, left_out=capped_images(results, min_score))
    if format in _TRAINING_SETS:
        choice = replace(choice, background=results.background)
    is_whole = is_folder or val is not None or not results.is_in_portions
    parts = [DataSet(results, choice.of(results))] if is_whole else Portions(results, choice)
    count = sum(int(part.selection.counts.sum()) for part in parts)
    if format in _TRAINING_SETS:
        if not count:
            raise nothing_to_export(results)
        _check_masks(parts, format, polygons)
    if is_whole:
        parts = [whole := _split(next(iter(parts)), format, val)]
    if is_folder:
        _write_folder(whole, format, out, polygons, subfolders=val is not None)
    else:
        _write_file(parts, format, out, overwrite)
    return count


def check_options(
    results: Results,
    format: Format,
    names: Path | None,
    min_score: float | None,
    val: float | None,
    polygons: bool,
) -> None:
    if format not in get_args(Format):
        raise InputError(f"unknown format {format!r}: choose from {', '.join(get_args(Format))}")
    if min_score is not None and math.isnan(min_score):
        raise InputError("the least score is not a number")
    if val is not None and not 0 < val < 1:
        raise InputError(f"--val is the share of images to validate on, between 0 and 1, not {val:g}")
    if val is not None and format not in _TRAINING_SETS:
        raise InputError(f"--val is for the formats {', '.join(_TRAINING_SETS)}, and not for {format}")
    if names is not None and format == "onnx":
        raise InputError(
            "--names is not for onnx, whose class names are in its metadata: rename them as you read it"
        )
    if polygons and format != "yolo":
        raise InputError("--polygons is for --format yolo; coco and voc carry a run's masks without it")
    if polygons and not results.has_masks:
        raise InputError("--polygons needs masks: repeat the run's command with --set objects.masks=true")


def _is_folder(format: Format, out: Path, val: float | None) -> bool:
    if format == "parquet":
        return out.suffix.lower() != ".parquet"
    return format in ("voc", "yolo", "overlay") or (format == "coco" and val is not None)


def _check_masks(parts: Iterable[DataSet], format: Format, polygons: bool) -> None:
    """Boxes below a run's threshold have no masks."""
    count, best = 0, -math.inf
    for selection in (part.selection for part in parts):
        if format == "voc":
            layouts.check_voc_limits(selection)
        if not selection.has_masks or (format == "yolo" and not polygons):
            return
        scores = selection.column("score").filter(selection.column(MASK.name).is_null()).to_numpy()
        count, best = count + len(scores), scores.max(initial=best)
    if not count:
        return
    cause = f"there is no mask for {counted(count, 'box', 'boxes')} below the run's threshold"
    if polygons:
        raise InputError(f"{cause}: raise --min-score above {best:g}, or leave out --polygons")
    warn(f"{cause}, so only the box is exported")


def _split(data_set: DataSet, format: Format, val: float | None) -> DataSet:
    """YOLO's trainers always validate, so that format has a split unasked."""
    if val is None and format != "yolo":
        return data_set
    seed = (data_set.run.manifest.get("config") or {}).get("seed", 0)
    checked = set(data_set.run.manifest.get("checked", ()))
    held_out = validation_images(data_set.selection, data_set.originals, val or _DEFAULT_SHARE, seed, checked)
    if held_out.any():
        return DataSet(data_set.run, data_set.selection, held_out)
    if val is not None:
        raise InputError(f"--val needs {_NO_SPLIT}")
    warn(f"data.yaml has no val: a split for validation needs {_NO_SPLIT}")
    return data_set


def _write_folder(data_set: DataSet, format: Format, out: Path, polygons: bool, subfolders: bool) -> None:
    with staged_folder(out, data_set.run) as files:
        if format == "yolo":
            layouts.write_yolo_folder(data_set, files, polygons, subfolders)
        elif format == "voc":
            layouts.write_voc_folder(data_set, files)
        elif format == "coco":
            layouts.write_coco_folder(data_set, files, _needs_copies([data_set]))
        elif format == "parquet":
            write_parquet_folder(data_set, files)
        else:
            write_overlays(data_set, files)


def _write_file(parts: Iterable[DataSet], format: Format, out: Path, overwrite: bool) -> None:
    first, images = next(iter(parts)), AllDetections(parts)
    run, categories = first.run, first.selection.categories
    if format in ("csv", "counts", "graphml") and (survey := _survey(parts)).unreachable:
        say(
            f"{survey.unreachable} of {survey.images} images cannot be read, and were not checked for changes"
        )
    with staged_file(out, run) as file:
        if format == "coco":
            write_pieces(file, coco_pieces(images, categories.coco_ids()))
            _write_copies_beside(parts, run, out, overwrite)
        elif format == "csv":
            write_pieces(file, label_pieces(images, first.selection.has_masks, first.held_out))
        elif format == "counts":
            write_pieces(file, count_pieces(images, categories.numbers))
        elif format == "graphml":
            write_pieces(file, graphml_pieces(images, run.pieces_of("edges")))
        else:
            write_parquet(parts, file)


def _write_copies_beside(parts: Iterable[DataSet], run: Results, out: Path, overwrite: bool) -> None:
    folder = out.with_name(f"{out.stem}_images")
    if _needs_copies(parts, has_earlier=overwrite and (folder / EXPORT_MARKER).is_file()):
        check_destination(folder, "coco", True, overwrite)
        with staged_folder(folder, run) as files:
            for part in parts:
                layouts.write_upright_copies(part, files)
        say(f"train on the upright copies of the images in {folder}")


def _survey(parts: Iterable[DataSet]) -> Survey:
    return Survey(*map(sum, zip(*(part.originals.survey() for part in parts), strict=True)))


def _needs_copies(parts: Iterable[DataSet], has_earlier: bool = False) -> bool:
    """Whether COCO's readers need files other than the originals, and these can be made.

    They do not apply EXIF rotation, and cannot open a frame. Earlier copies are kept up to date.
    """
    images, unreachable, rotated = _survey(parts)
    if unreachable:
        warn(
            f"{unreachable} of {images} images cannot be read, and were not checked for "
            "changes: only the labels are written, without upright copies of any photos that EXIF rotates"
        )
        return False
    return bool(has_earlier or rotated or any(are_frames(part.selection.images).any() for part in parts))
