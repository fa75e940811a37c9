"""Read the labels at a path: recognise each file's format, and hand it to that format's reader."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_CVAT_BYTES, MAX_FILE_BYTES, MAX_SMALL_FILE_BYTES, MIB
from uod_ray.formats.text import Evidence, decode, read_bytes, read_text
from uod_ray.labels.annotation import Annotation
from uod_ray.labels.coco import Condenser, is_coco, read_coco
from uod_ray.labels.csv_labels import is_label_table, read_csv_labels
from uod_ray.labels.cvat import is_cvat, read_cvat
from uod_ray.labels.folder import ARCHIVES, Folder
from uod_ray.labels.json_file import as_dict, parse_json
from uod_ray.labels.label_studio import is_label_studio, read_label_studio
from uod_ray.labels.labelme import is_labelme, read_labelme
from uod_ray.labels.voc import voc_annotation
from uod_ray.labels.xml_file import parse_xml
from uod_ray.labels.yolo import YoloFile, parse_yolo, read_yolo
from uod_ray.labels.yolo_description import describes, read_description
from uod_ray.store.location import Location

FORMATS = "VOC XML, COCO JSON, YOLO text or CSV, nor from CVAT, LabelMe or Label Studio"

_JSON_COLLECTION = re.compile(r'"(?:images|annotations|completions|annotation_id|original_width)"')
_XML_COLLECTION = re.compile(r"<annotations\b")


def read_labels(path: str | os.PathLike[str], evidence: Evidence, masks: bool) -> Iterator[list[Annotation]]:
    """The annotations of a file, folder or archive, one format after the other, each read when asked for.

    `evidence` tells a code page by the names of the images. Masks and polygons are kept only for `masks`.
    """
    place = Location.of(path)
    if place.path and place.path.is_file() and place.name.lower().endswith((".yaml", ".yml")):
        return _Reader(evidence, masks, (place,)).folder(
            Folder.of_directory(Location(str(place.path.parent)))
        )
    reader = _Reader(evidence, masks)
    if place.path.is_dir() if place.path else place.children():
        return reader.folder(Folder.of_directory(place))
    if _is_archive(place):
        return reader.folder(Folder.of_archive(place))
    return iter([reader.file(place, os.fspath(path))])


@dataclass(frozen=True)
class _Reader:
    evidence: Evidence
    masks: bool
    chosen_description: tuple[Location, ...] = ()

    def file(self, file: Location, title: str) -> list[Annotation]:
        """Recognise a single file by its content. `title` is its path as the user wrote it, maybe a link."""
        image, suffix = posixpath.splitext(os.path.basename(title))  # noqa: PTH119 (may be an address)
        folder, suffix = Folder(posixpath.dirname(str(file).replace(os.sep, "/")), {}), suffix.lower()
        text = self._xml_text(file) if suffix == ".xml" else read_text(title, MAX_FILE_BYTES, self.evidence)
        if suffix in (".csv", ".tsv") or (suffix not in (".xml", ".json") and is_label_table(text)):
            return read_csv_labels(text, str(file))
        if suffix == ".json" or re.match(r"\s*[\[{]", text):
            found = self._json(text, str(file), image, folder)
        elif suffix == ".xml" or re.match(r"\s*<", text):
            _check_size(file, len(text), MAX_CVAT_BYTES)
            found = self._xml(text, str(file), image, folder)
        else:
            _check_size(file, len(text), MAX_SMALL_FILE_BYTES)
            found = self._yolo({"": [parse_yolo(text, str(file), image)]}, folder)
        if not found:
            raise InputError(f"{title}: is not {FORMATS}")
        return found

    def folder(self, folder: Folder) -> Iterator[list[Annotation]]:
        strays = [Annotation(folder.root, "", faults=folder.faults)]
        yield self._each(folder, (".xml",), self._xml_text, self._xml, _XML_COLLECTION.search) + strays
        yield self._yolo_folder(folder) + strays
        yield self._each(folder, (".json",), self._json_text, self._json, _JSON_COLLECTION.search) + strays
        yield self._each(folder, (".csv", ".tsv"), self._table_text, self._table, bool) + strays
        # Tools export one archive for each task, so those of a folder are read together, format by format.
        archives, damaged = [], []
        for file in folder.ending(*ARCHIVES).values():
            try:
                archives.append(self.folder(Folder.of_archive(file)))
            except InputError as error:
                damaged.append(Annotation(str(file), "", faults=[str(error)]))
        for readings in zip(*archives, strict=True):
            yield [annotation for reading in (*readings, damaged) for annotation in reading]
        yield damaged

    def _each(
        self,
        folder: Folder,
        suffixes: tuple[str, ...],
        load: Callable[[Location], str | None],
        read: Callable[[str, str, str, Folder], list[Annotation]],
        is_collection: Callable[[str], object],
    ) -> list[Annotation]:
        """A damaged file is a fault of the image that it is named after, unless it is a collection's."""
        found = []
        for name, file in folder.ending(*suffixes).items():
            text, image = None, folder.image_of(name)
            try:
                if (text := load(file)) is not None:
                    found += read(text, str(file), image, folder)
            except InputError as error:
                image = "" if text and is_collection(text) else image
                found.append(Annotation(str(file), image, folder=folder.root, faults=[str(error)]))
        return found

    def _xml_text(self, file: Location) -> str:
        data = read_bytes(file, MAX_CVAT_BYTES)
        if b"<annotations" not in data[:1024].replace(b"\0", b""):
            _check_size(file, len(data), MAX_SMALL_FILE_BYTES)
        return decode(data, str(file), self.evidence)

    def _json_text(self, file: Location) -> str | None:
        text = read_text(file, MAX_FILE_BYTES, self.evidence)
        return text if '"shapes"' in text or _JSON_COLLECTION.search(text) else None

    def _table_text(self, file: Location) -> str | None:
        text = read_text(file, MAX_FILE_BYTES, self.evidence)
        return text if is_label_table(text) else None

    def _xml(self, text: str, source: str, image: str, folder: Folder) -> list[Annotation]:
        root = parse_xml(text, source)
        if is_cvat(root):
            return read_cvat(root, source, self.masks)
        return _in_folder([voc_annotation(root, source, image, self.masks)], folder)

    def _json(self, text: str, source: str, image: str, folder: Folder) -> list[Annotation]:
        content = parse_json(text, source, Condenser(source, self.masks))
        if is_coco(as_dict(content)):
            return read_coco(as_dict(content), source)
        if is_labelme(as_dict(content)):
            return _in_folder([read_labelme(as_dict(content), source, image, self.masks)], folder)
        return read_label_studio(content, source, self.masks) if is_label_studio(content) else []

    def _table(self, text: str, source: str, image: str, folder: Folder) -> list[Annotation]:
        return read_csv_labels(text, source)

    def _yolo_folder(self, folder: Folder) -> list[Annotation]:
        files: dict[str, list[YoloFile]] = defaultdict(list)
        for name, file in folder.ending(".txt").items():
            image = folder.image_of(name)
            try:
                parsed = parse_yolo(read_text(file, evidence=self.evidence), str(file), image)
            except InputError as error:
                parsed = YoloFile(Annotation(str(file), image, faults=[str(error)]), [])
            if parsed.lines or not describes(posixpath.basename(name)):
                files[posixpath.dirname(name)].append(parsed)
        return self._yolo(files, folder)

    def _yolo(self, files: dict[str, list[YoloFile]], folder: Folder) -> list[Annotation]:
        """`files` are by subfolder. Those under one description are one data set."""
        sets: dict[tuple[Location, ...], list[YoloFile]] = defaultdict(list)
        for subfolder, some in files.items():
            sets[self.chosen_description + folder.descriptions(subfolder)] += some
        found = [
            read_yolo(some, read_description(describing), self.masks) for describing, some in sets.items()
        ]
        return _in_folder([annotation for some in found for annotation in some], folder)


def _in_folder(found: list[Annotation | None], folder: Folder) -> list[Annotation]:
    annotations = [annotation for annotation in found if annotation]
    for annotation in annotations:
        annotation.folder = folder.root or "/"
    return annotations


def _is_archive(place: Location) -> bool:
    if place.name.lower().endswith(ARCHIVES):
        return place.exists()
    try:
        return bool(place.path and place.path.is_file() and place.read_range(0, 4) == b"PK\3\4")
    except OSError:  # Reading it as text will give the cause.
        return False


def _check_size(file: Location, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{file}: is larger than the limit of {limit // MIB} MiB")
