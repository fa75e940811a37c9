"""The true boxes that a run is scored against, read from labels in any supported format."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from uod_ray.arrays import Size
from uod_ray.errors import InputError
from uod_ray.evaluation.pairing import ImageIndex
from uod_ray.formats.images.listing import walk
from uod_ray.formats.labels.annotation import Annotation, Label
from uod_ray.formats.labels.coco import read_coco
from uod_ray.formats.labels.csv_labels import has_label_header, read_csv_labels
from uod_ray.formats.labels.voc import read_voc
from uod_ray.formats.labels.yolo import read_yolo
from uod_ray.formats.limits import MAX_FILE_BYTES, MAX_SMALL_FILE_BYTES, MIB
from uod_ray.formats.text import Evidence, mentions, read_text
from uod_ray.store.location import Location
from uod_ray.store.results import Results

_FORMATS = "VOC XML, COCO JSON, YOLO text or CSV"

_OwnFileReader = Callable[[str, str, str], Annotation | None]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Truth:
    """Labels in full-size pixels, by the run's names for the images. An image may have none."""

    labels: Mapping[str, Sequence[Label]]

    extra: int = 0
    """How many more images were labelled that the run does not have."""


def read_truth(path: str | os.PathLike[str], results: Results) -> Truth:
    """Read a file or folder of labels, pair them with the run's images and clip them to those."""
    rows = results.images.select(["image", "uri", "height", "width"]).to_pylist()
    sizes = {row["image"]: (row["height"], row["width"]) for row in rows}
    uris = {image: image for image in results.skipped["image"].to_pylist()}
    uris |= {row["image"]: row["uri"] for row in rows}
    index, evidence, place = ImageIndex(uris), mentions(uris), Location.of(path)
    if place.path and place.name.lower().endswith((".yaml", ".yml")) and place.exists():
        place = Location(str(place.path.parent))
    if place.path and place.path.is_dir():
        folder, readings = place.uri, _read_folder(place.path, index, evidence)
    else:
        folder, readings = place.uri.rpartition("/")[0], iter([_read_file(os.fspath(path), evidence)])
    unmatched: list[Annotation] = []
    for annotations in readings:
        paired, extra = index.pair(annotations, folder)
        if paired:
            return Truth(
                {image: _in_pixels(found, sizes.get(image)) for image, found in paired.items()}, extra
            )
        unmatched = unmatched or annotations
    if not unmatched:
        raise InputError(f"{path}: holds no labels in {_FORMATS}")
    raise InputError(
        f"{path}: none of the {len(unmatched)} labelled images matched an image of the run: "
        f"the labels have names like {unmatched[0].image!r}, the run like {min(uris, default='')!r}"
    )


def _read_file(path: str, evidence: Evidence) -> list[Annotation]:
    """Recognise a single file by its content."""
    stem, suffix = Path(path).stem, Path(path).suffix.lower()
    text = read_text(path, MAX_SMALL_FILE_BYTES if suffix == ".xml" else MAX_FILE_BYTES, evidence)
    if has_label_header(text) or suffix in (".csv", ".tsv"):
        return read_csv_labels(text, path)
    if suffix == ".json" or re.match(r"\s*[\[{]", text):
        annotations = read_coco(text, path)
    elif len(text) > MAX_SMALL_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_SMALL_FILE_BYTES // MIB} MiB")
    else:
        read = read_voc if suffix == ".xml" or re.match(r"\s*<", text) else read_yolo
        annotations = [found] if (found := read(text, path, stem)) else None
    if annotations is None:
        raise InputError(f"{path}: is not {_FORMATS}")
    return annotations


def _read_folder(root: Path, index: ImageIndex, evidence: Evidence) -> Iterator[list[Annotation]]:
    """The folder's annotations, one format after the other, each read only when it is asked for."""
    files = sorted(walk(root))

    def ending(*suffixes: str) -> list[Path]:
        return [file for file in files if file.suffix.lower() in suffixes]

    doubts: list[InputError] = []
    for suffix, read in ((".xml", read_voc), (".txt", read_yolo)):
        annotations, errors = _read_own_files(ending(suffix), read, root, index, evidence)
        # Files that are named after images, but of which none holds a box, may be captions or metadata.
        if errors and any(annotation.labels for annotation in annotations):
            raise errors[0]
        doubts += errors
        yield [] if errors else annotations
    yield [found for file in ending(".json") for found in _read_if_coco(file, evidence)]
    yield [found for file in ending(".csv", ".tsv") for found in _read_if_table(file, evidence)]
    if doubts:
        raise doubts[0]


def _read_own_files(
    files: Sequence[Path], read: _OwnFileReader, root: Path, index: ImageIndex, evidence: Evidence
) -> tuple[list[Annotation], list[InputError]]:
    """The annotations, and what is wrong with files that are named after an image of the run."""
    annotations, errors = [], []
    for file in files:
        name = file.relative_to(root).with_suffix("").as_posix()
        try:
            if annotation := read(read_text(file, evidence=evidence), str(file), name):
                annotations.append(annotation)
        except InputError as error:
            if index.knows(name, str(root)):
                # The traceback would keep the file's content alive.
                errors.append(InputError(str(error)))
            elif read is read_voc:
                log.warning("passed over %s", error)
    return annotations, errors


def _read_if_coco(file: Path, evidence: Evidence) -> list[Annotation]:
    text = read_text(file, MAX_FILE_BYTES, evidence)
    return (read_coco(text, str(file)) or []) if '"images"' in text else []


def _read_if_table(file: Path, evidence: Evidence) -> list[Annotation]:
    text = read_text(file, MAX_FILE_BYTES, evidence)
    return read_csv_labels(text, str(file)) if has_label_header(text) else []


def _in_pixels(annotation: Annotation, size: Size | None) -> list[Label]:
    """The labels clipped to the image, without those that leave nothing. A skipped image has no size."""
    if size is None:
        return []
    limits = (size[1], size[0]) * 2
    labels = []
    for label in annotation.labels:
        # Shares are written with few digits; rounding gives whole pixels back.
        x0, y0, x1, y1 = (
            float(min(max(round(value * limit, 2) if annotation.relative else value, 0), limit))
            for value, limit in zip(label.box, limits, strict=True)
        )
        if x0 < x1 and y0 < y1:
            labels.append(label._replace(box=(x0, y0, x1, y1)))
    return labels
