"""Write a run's objects as labels that other tools train on."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args

from uod_ray.errors import InputError, RunError
from uod_ray.formats.images.decode import UnreadableImage, portable_image
from uod_ray.formats.images.listing import EXPORT_MARKER
from uod_ray.formats.labels.annotation import Detection, Detections
from uod_ray.formats.labels.coco import write_coco
from uod_ray.formats.labels.csv_labels import write_csv_labels
from uod_ray.formats.labels.voc import write_voc
from uod_ray.formats.labels.yolo import write_yolo
from uod_ray.formats.labels.yolo_description import write_data_yaml
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.names import default_name, flat_stems, read_group_names
from uod_ray.formats.text import read_bytes, read_text
from uod_ray.store.location import Location
from uod_ray.store.results import Results

Format = Literal["coco", "voc", "yolo", "csv"]

_Files = Iterable[tuple[str, bytes]]
"""Paths inside the export's folder, with their content."""


def export(
    results: Results,
    format: Format,
    out: Path,
    *,
    names: Path | None = None,
    min_score: float | None = None,
    overwrite: bool = False,
) -> int:
    """Write the objects to the file (COCO, CSV) or folder (VOC, YOLO) `out`, and return their number.

    `names` is a table `group,name` that renames, merges and drops groups. Objects that score below
    `min_score` are left out, and so is an image with no object left: a trainer would learn it as background.
    """
    if format not in get_args(Format):
        raise InputError(f"unknown format {format!r}: choose from {', '.join(get_args(Format))}")
    if min_score is not None and math.isnan(min_score):
        raise InputError("the least score is not a number")
    out = out.expanduser()
    _check_destination(out, format, overwrite)
    images, categories = _select(results, names, min_score)
    if format in ("coco", "csv"):
        text = write_coco(images, categories) if format == "coco" else write_csv_labels(images)
        # The file is replaced, not written through: a link in its place leads nowhere else.
        Location(str(out.absolute())).write(text.encode())
    else:
        files = _voc_files(results, images) if format == "voc" else _yolo_files(results, images, categories)
        _write_folder(out, files, originals=results.images["uri"].to_pylist())
    return sum(len(image.objects) for image in images)


def _check_destination(out: Path, format: Format, overwrite: bool) -> None:
    wants_folder = format in ("voc", "yolo")
    if out.parts[:1] == ("s3:",):
        raise InputError("an export is written to a local path, not to s3://")
    try:
        if out.exists() and not (out.is_dir() if wants_folder else out.is_file()):
            raise InputError(f"{out}: must be a {'folder' if wants_folder else 'file'} for a {format} export")
        if blocker := next((parent for parent in out.parents if parent.is_file()), None):
            raise InputError(f"{out}: cannot be made, because {blocker} is a file")
        is_taken = any(out.iterdir()) if out.is_dir() else os.path.lexists(out)
    except OSError as error:
        raise InputError(f"{out}: cannot be used: {error.strerror}") from None
    if is_taken and not overwrite:
        raise InputError(f"{out}: already exists; choose another place, or pass --overwrite")


def _select(
    results: Results, names: Path | None, min_score: float | None
) -> tuple[list[Detections], list[str]]:
    """The images with their remaining objects, and the categories in the order of their groups."""
    groups = sorted(set(results.objects["group"].to_pylist()), key=lambda group: (group < 0, group))
    name_of = {group: default_name(group) for group in groups}
    if names is not None:
        name_of |= read_group_names(names, name_of)
    kept: dict[str, list[Detection]] = defaultdict(list)
    for row in results.objects.sort_by([("image", "ascending"), ("rank", "ascending")]).to_pylist():
        if name_of[row["group"]] and (min_score is None or row["score"] >= min_score):
            box = row["x0"], row["y0"], row["x1"], row["y1"]
            kept[row["image"]].append(Detection(name_of[row["group"]], box, row["score"], row["group"]))
    if not kept:
        best = max(results.objects["score"].to_pylist(), default=0)
        raise InputError(
            f"no object is left to export: keep more groups, or lower the least score (best: {best:g})"
        )
    sizes = {row["image"]: (row["height"], row["width"]) for row in results.images.to_pylist()}
    # The least score does not enter here, so that a class keeps its number when it changes.
    categories = list(dict.fromkeys(name_of[group] for group in groups if name_of[group]))
    return [Detections(image, sizes[image], objects) for image, objects in kept.items()], categories


def _voc_files(results: Results, images: Sequence[Detections]) -> _Files:
    stems = []
    for detections, file, content in _portable_images(results, images):
        stems.append(file.stem)
        yield f"JPEGImages/{file}", content
        yield f"Annotations/{file.stem}.xml", write_voc(detections, file.name)
    yield "ImageSets/Main/trainval.txt", "".join(f"{stem}\n" for stem in stems).encode()


def _yolo_files(results: Results, images: Sequence[Detections], categories: Sequence[str]) -> _Files:
    class_numbers = {name: number for number, name in enumerate(categories)}
    for detections, file, content in _portable_images(results, images):
        yield f"images/{file}", content
        yield f"labels/{file.stem}.txt", write_yolo(detections, class_numbers).encode()
    yield "data.yaml", write_data_yaml(categories, False).encode()


def _portable_images(
    results: Results, images: Sequence[Detections]
) -> Iterator[tuple[Detections, Path, bytes]]:
    uris = dict(zip(results.images["image"].to_pylist(), results.images["uri"].to_pylist(), strict=True))
    stems = flat_stems(uris)
    for detections in images:
        uri = uris[detections.image]
        try:
            content, suffix, size = portable_image(read_bytes(Location(uri), MAX_FILE_BYTES))
        except UnreadableImage as error:
            raise InputError(f"{uri}: has changed since the run: {error}") from None
        except InputError as error:
            raise InputError(f"{error}; this format copies the images, which COCO and CSV do not") from None
        if size != detections.size:
            raise InputError(f"{uri}: has changed its size since the run; run discover again")
        yield detections, Path(stems[detections.image] + suffix), content


def _write_folder(out: Path, files: _Files, originals: Iterable[str]) -> None:
    """Put `files` in place of an earlier export's. Until all of them are ready, nothing is touched."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=out, prefix=".uod-ray-") as staging:
            names = _stage(Path(staging), files)
            stale = _earlier_files(out).difference(names)
            _check_targets(out, [*names, *stale], originals)
            for name in stale:
                (out / name).unlink(missing_ok=True)
            for name in names:
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                Path(staging, name).replace(out / name)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}") from None


def _stage(staging: Path, files: _Files) -> list[str]:
    names = [EXPORT_MARKER]
    for name, content in files:
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).write_bytes(content)
        names.append(name)
    (staging / EXPORT_MARKER).write_bytes("\n".join(names).encode())
    return names


def _earlier_files(out: Path) -> set[str]:
    marker = out / EXPORT_MARKER
    return set(filter(None, read_text(marker, MAX_FILE_BYTES).split("\n"))) if marker.is_file() else set()


def _check_targets(out: Path, names: Iterable[str], originals: Iterable[str]) -> None:
    root = out.resolve()
    photos = {place for uri in originals for place in (Path(uri).resolve(), _in_real_folder(Path(uri)))}
    for name in names:
        target = _in_real_folder(out / name)
        if not target.parent.is_relative_to(root):
            raise InputError(f"{out / name}: leads outside {out}, so it is not written")
        if target in photos:
            raise InputError(
                f"{out / name}: is an image of the run and is never replaced; choose another folder"
            )


def _in_real_folder(path: Path) -> Path:
    return path.parent.resolve() / path.name
