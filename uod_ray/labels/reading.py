"""Parse the labels at a path: recognise each file's format, and hand it to that format's reader."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_CVAT_BYTES, MAX_FILE_BYTES, MAX_SMALL_FILE_BYTES, MIB
from uod_ray.formats.text import NotUnicode, read_bytes, read_text
from uod_ray.labels.annotation import Annotation
from uod_ray.labels.coco import Condenser, is_coco, read_coco
from uod_ray.labels.csv_labels import is_label_table, read_csv_labels, starts_without_header
from uod_ray.labels.cvat import is_cvat, read_cvat
from uod_ray.labels.dota import is_dota, read_dota
from uod_ray.labels.folder import ARCHIVES, Folder
from uod_ray.labels.hugging_face import read_metadata
from uod_ray.labels.json_file import as_dict, parse_json
from uod_ray.labels.label_studio import is_label_studio, read_label_studio
from uod_ray.labels.labelme import is_labelme, read_labelme
from uod_ray.labels.mask_image import MASK_SUFFIXES, is_named_as_mask, mask_annotation
from uod_ray.labels.voc import voc_annotation
from uod_ray.labels.xml_file import parse_xml
from uod_ray.labels.yolo import YoloFile, parse_yolo, read_yolo
from uod_ray.labels.yolo_description import describes, read_description
from uod_ray.sources.zips import has_code_page_name
from uod_ray.store.location import Location

FORMATS = (
    "VOC XML, COCO JSON, YOLO text or CSV, CVAT, LabelMe, Label Studio, roLabelImg, DOTA, "
    "Hugging Face's metadata.jsonl or instance masks in PNG"
)

# What shows that a file which cannot be read was meant as labels: for a collection, or for one image.
_OF_A_COLLECTION = re.compile(r'<annotations\b|"(?:images|annotations|completions|annotation_id|objects)"')
_OF_AN_IMAGE = re.compile(r'<annotation\b|"shapes"', re.IGNORECASE)
_FOUR_NUMBERS = re.compile(r"(?<![\w.])(?:[\d.]{1,30}[ \t,;]{1,9}){3}[\d.]")


class _File(NamedTuple):
    place: Location

    image: str
    """The image that it stands for, if it holds one image's labels: a path from `root` without a suffix."""

    root: str

    @property
    def source(self) -> str:
        return str(self.place)

    def own(self, annotation: Annotation | None) -> list[Annotation]:
        """Mark what was read as this one image's labels."""
        if annotation is None:
            return []
        annotation.folder = self.root or "/"
        annotation.in_code_page = has_code_page_name(self.place.uri)
        return [annotation]


def read_labels(path: str | os.PathLike[str], masks: bool) -> Iterator[list[Annotation]]:
    """The annotations of a file, folder or archive, one format after the other, each read when asked for.

    Masks and polygons are kept only for `masks`.
    """
    place = Location.of(path)
    if place.path and place.path.is_file() and place.name.lower().endswith((".yaml", ".yml")):
        return _Reader(masks, (place,)).folder(Folder.of_directory(Location(str(place.path.parent))))
    reader = _Reader(masks)
    if place.path.is_dir() if place.path else place.children():
        return reader.folder(Folder.of_directory(place))
    if _is_archive(place):
        return reader.folder(Folder.of_archive(place))
    return iter([reader.file(place, os.fspath(path))])


@dataclass(frozen=True)
class _Reader:
    masks: bool
    chosen_description: tuple[Location, ...] = ()

    def file(self, place: Location, title: str) -> list[Annotation]:
        """Recognise a single file by its content. `title` is its path as the user wrote it, maybe a link."""
        name = os.path.basename(title)  # noqa: PTH119 (may be an address)
        image, suffix = posixpath.splitext(name)
        folder = Folder(posixpath.dirname(str(place).replace(os.sep, "/")), {})
        file, suffix = _File(place, image, folder.root), suffix.lower()
        if suffix in MASK_SUFFIXES:
            return file.own(mask_annotation(place, name))
        if suffix not in (".xml", ".json", ".jsonl", ".csv", ".tsv"):
            suffix = _suffix_by_content(read_bytes(title, MAX_FILE_BYTES))
        if suffix == ".txt":
            found = self._texts({"": [_parse_text(file)]}, folder)
        elif suffix == ".xml":
            found = self._xml(file)
        else:
            found = self._json(file) if suffix.startswith(".json") else self._table(file)
        if not found:
            raise InputError(f"{title}: is not {FORMATS}")
        return found

    def folder(self, folder: Folder) -> Iterator[list[Annotation]]:
        yield [*_each(folder, (".xml",), self._xml), Annotation(folder.root, "", faults=folder.faults)]
        yield self._texts(_parse_texts(folder), folder)
        yield _each(folder, (".json", ".jsonl"), self._json)
        yield _each(folder, (".csv", ".tsv"), self._table)
        yield _masks(folder)
        # Tools export one archive for each task, so those of a folder are read together, format by format.
        archives, damaged = [], []
        for file in folder.ending(*ARCHIVES).values():
            try:
                archives.append(self.folder(Folder.of_archive(file)))
            except InputError as error:
                damaged.append(Annotation(str(file), "", faults=[str(error)], may_be_other=True))
        for readings in zip(*archives, strict=True):
            yield [annotation for reading in (*readings, damaged) for annotation in reading]
        yield damaged

    def _xml(self, file: _File) -> list[Annotation]:
        data = read_bytes(file.place, MAX_CVAT_BYTES)
        if len(data) > MAX_SMALL_FILE_BYTES and "<annotations" not in _ascii(data[:1024]):
            raise InputError(f"{file.source}: is larger than the limit of {MAX_SMALL_FILE_BYTES // MIB} MiB")
        root = parse_xml(data, file.source)
        if is_cvat(root):
            return read_cvat(root, file.source, self.masks)
        return file.own(voc_annotation(root, file.source, file.image, self.masks))

    def _json(self, file: _File) -> list[Annotation]:
        text, source = read_text(file.place, MAX_FILE_BYTES), file.source
        try:
            if source.lower().endswith(".jsonl"):
                return read_metadata(text, source)
            content = parse_json(text, source, Condenser(source, self.masks))
            if is_coco(as_dict(content)):
                return read_coco(as_dict(content), source)
            if is_labelme(as_dict(content)):
                return file.own(read_labelme(as_dict(content), source, file.image, self.masks))
            return read_label_studio(content, source, self.masks) if is_label_studio(content) else []
        except RecursionError:
            raise InputError(f"{source}: is nested deeper than the limit of Python's JSON parser") from None

    def _table(self, file: _File) -> list[Annotation]:
        return read_csv_labels(read_text(file.place, MAX_FILE_BYTES), file.source, self.masks)

    def _texts(self, files: dict[str, list[YoloFile]], folder: Folder) -> list[Annotation]:
        """`files` are by subfolder. Those under one description are one data set."""
        sets: dict[tuple[Location, ...], list[YoloFile]] = defaultdict(list)
        for subfolder, some in files.items():
            sets[self.chosen_description + folder.descriptions(subfolder)] += some
        for describing, some in sets.items():
            read_yolo(some, read_description(describing), self.masks)
        return [file.annotation for some in files.values() for file in some]


def _each(
    folder: Folder, suffixes: tuple[str, ...], parse: Callable[[_File], list[Annotation]]
) -> list[Annotation]:
    found = []
    for name, place in folder.ending(*suffixes).items():
        file = _File(place, folder.image_of(name), folder.root)
        try:
            found += parse(file)
        except InputError as error:
            found.append(_unreadable(file, error))
    return found


def _parse_texts(folder: Folder) -> dict[str, list[YoloFile]]:
    """The text files of each subfolder, but for its lists of classes."""
    files = defaultdict(list)
    for name, place in folder.ending(".txt").items():
        file = _File(place, folder.image_of(name), folder.root)
        try:
            parsed = _parse_text(file)
        except InputError as error:
            parsed = YoloFile(_unreadable(file, error), [])
        if parsed.lines or not describes(posixpath.basename(name)):
            files[posixpath.dirname(name)].append(parsed)
    return files


def _parse_text(file: _File) -> YoloFile:
    """A DOTA file needs no description, so it is whole, and has no lines left to interpret."""
    text = read_text(file.place)
    if is_dota(text):
        parsed = YoloFile(read_dota(text, file.source, file.image), [])
    else:
        parsed = parse_yolo(text, file.source, file.image)
    file.own(parsed.annotation)
    return parsed


def _masks(folder: Folder) -> list[Annotation]:
    """The pictures that are named as masks, or else those of a folder that holds nothing but pictures."""
    pictures = folder.ending(*MASK_SUFFIXES)
    named = {name: place for name, place in pictures.items() if is_named_as_mask(f"{folder.root}/{name}")}
    annotations = []
    for name, place in (named if named or len(pictures) < len(folder) else pictures).items():
        annotation = mask_annotation(place, name)
        annotation.may_be_other = not named
        annotations += _File(place, annotation.image, folder.root).own(annotation)
    return annotations


def _unreadable(file: _File, error: InputError) -> Annotation:
    """Such a file is a fault of the image that it is named after, unless it is a collection's."""
    suffix, text = posixpath.splitext(file.source)[1].lower(), ""
    with suppress(InputError):
        text = _ascii(read_bytes(file.place, MAX_FILE_BYTES))
    if suffix in (".csv", ".tsv"):
        is_labels = of_collection = is_label_table(text) or starts_without_header(text)
    elif suffix == ".txt":
        is_labels, of_collection = bool(_FOUR_NUMBERS.search(text)), False
    else:
        of_collection = bool(_OF_A_COLLECTION.search(text))
        is_labels = of_collection or bool(_OF_AN_IMAGE.search(text))
    image = "" if of_collection else file.image
    annotation = Annotation(
        file.source,
        image,
        folder=file.root,
        faults=[str(error)],
        may_be_other=not is_labels and suffix != ".xml",
    )
    # Passing over the files with foreign letters would lose whole classes.
    annotation.refusal = str(error) if is_labels and isinstance(error, NotUnicode) else ""
    return annotation


def _suffix_by_content(data: bytes) -> str:
    text = _ascii(data[: 2**16]).lstrip("?")
    if is_label_table(text):
        return ".csv"
    return {"[": ".json", "{": ".json", "<": ".xml"}.get(text.lstrip()[:1], ".txt")


def _ascii(data: bytes) -> str:
    """Enough of a text in any encoding to tell its format."""
    return data.translate(bytes(range(128)) + b"?" * 128, delete=b"\0").replace(b"\r", b"\n").decode()


def _is_archive(place: Location) -> bool:
    if place.name.lower().endswith(ARCHIVES):
        return place.exists()
    try:
        return bool(place.path and place.path.is_file() and place.read_range(0, 4) == b"PK\3\4")
    except OSError:  # Reading it as text will give the cause.
        return False
