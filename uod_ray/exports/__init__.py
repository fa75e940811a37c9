"""Write a run's objects as labels that other tools train on, or as counts, pictures or a graph."""

import math
from pathlib import Path
from typing import Literal, get_args

import pyarrow.compute as pc

from uod_ray.errors import InputError
from uod_ray.exports import layouts
from uod_ray.exports.coco import coco_pieces
from uod_ray.exports.csv_labels import count_pieces, label_pieces
from uod_ray.exports.data_set import DataSet
from uod_ray.exports.destination import check_destination
from uod_ray.exports.graphml import graphml_pieces
from uod_ray.exports.overlay import write_overlays
from uod_ray.exports.parquet import write_parquet, write_parquet_folder
from uod_ray.exports.selection import Selection, for_training, select, without_capped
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
    selection = select(results, names, min_score)
    if names is not None and out.is_file() and out.samefile(names.expanduser()):
        raise InputError(f"{out}: is the table of --names: choose another --out")
    if format not in ("overlay", "graphml"):
        selection = without_capped(selection, results, min_score)
    if format in _TRAINING_SETS:
        selection = for_training(selection, results)
        _check_masks(selection, format, polygons)
    data_set = _split(DataSet(results, selection), format, val)
    if is_folder:
        _write_folder(data_set, format, out, polygons, subfolders=val is not None)
    else:
        _write_file(data_set, format, out, overwrite)
    return int(selection.counts.sum())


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
    if polygons and MASK.name not in results.objects.column_names:
        raise InputError("--polygons needs masks: repeat the run's command with --set objects.masks=true")


def _is_folder(format: Format, out: Path, val: float | None) -> bool:
    if format == "parquet":
        return out.suffix.lower() != ".parquet"
    return format in ("voc", "yolo", "overlay") or (format == "coco" and val is not None)


def _check_masks(selection: Selection, format: Format, polygons: bool) -> None:
    """Boxes below a run's threshold have no masks."""
    if format == "voc":
        layouts.check_voc_limits(selection)
    if not selection.has_masks or (format == "yolo" and not polygons):
        return
    if not len(scores := selection.column("score").filter(selection.column(MASK.name).is_null())):
        return
    cause = f"there is no mask for {counted(len(scores), 'box', 'boxes')} below the run's threshold"
    if polygons:
        raise InputError(
            f"{cause}: raise --min-score above {pc.max(scores).as_py():g}, or leave out --polygons"
        )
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
    with staged_folder(out, data_set.run.images["uri"]) as files:
        if format == "yolo":
            layouts.write_yolo_folder(data_set, files, polygons, subfolders)
        elif format == "voc":
            layouts.write_voc_folder(data_set, files)
        elif format == "coco":
            layouts.write_coco_folder(data_set, files, _needs_copies(data_set))
        elif format == "parquet":
            write_parquet_folder(data_set, files)
        else:
            write_overlays(data_set, files)


def _write_file(data_set: DataSet, format: Format, out: Path, overwrite: bool) -> None:
    selection = data_set.selection
    if format in ("csv", "counts", "graphml") and (unchecked := data_set.originals.survey().unreachable):
        say(f"{unchecked} of {len(selection)} images cannot be read, and were not checked for changes")
    with staged_file(out, data_set.run.images["uri"]) as file:
        if format == "coco":
            write_pieces(file, coco_pieces(selection, selection.categories.coco_ids()))
            _write_copies_beside(data_set, out, overwrite)
        elif format == "csv":
            write_pieces(file, label_pieces(selection, selection.has_masks, data_set.held_out))
        elif format == "counts":
            write_pieces(file, count_pieces(selection, selection.categories.numbers))
        elif format == "graphml":
            write_pieces(file, graphml_pieces(selection, data_set.run.edges))
        else:
            write_parquet(data_set, file)


def _write_copies_beside(data_set: DataSet, out: Path, overwrite: bool) -> None:
    folder = out.with_name(f"{out.stem}_images")
    if _needs_copies(data_set, has_earlier=overwrite and (folder / EXPORT_MARKER).is_file()):
        check_destination(folder, "coco", True, overwrite)
        with staged_folder(folder, data_set.run.images["uri"]) as files:
            layouts.write_upright_copies(data_set, files)
        say(f"train on the upright copies of the images in {folder}")


def _needs_copies(data_set: DataSet, has_earlier: bool = False) -> bool:
    """Whether COCO's readers need files other than the originals, and these can be made.

    They do not apply EXIF rotation, and cannot open a frame. Earlier copies are kept up to date.
    """
    unreachable, rotated = data_set.originals.survey()
    if unreachable:
        warn(
            f"{unreachable} of {len(data_set.selection)} images cannot be read, and were not checked for "
            "changes: only the labels are written, without upright copies of any photos that EXIF rotates"
        )
        return False
    return bool(has_earlier or rotated or are_frames(data_set.selection.images).any())
