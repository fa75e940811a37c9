"""The metadata.jsonl of Hugging Face's image folders: a line per image, with each `bbox` as COCO gives it."""

from typing import Any

from uod_ray.errors import InputError
from uod_ray.formats.text import lines
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, Label, detect_shares, is_set
from uod_ray.labels.json_file import as_dict, as_list, parse_json

_BOX_KEYS = ("bbox", "bboxes", "boxes")
_CLASS_KEYS = ("category_name", "category", "categories", "label", "labels", "category_id")


def read_metadata(text: str, source: str) -> list[Annotation]:
    """The labels of each line that has `objects`. A file without any holds something else."""
    strays, annotations = Annotation(source, ""), []
    for number, line in enumerate(lines(text), 1):
        try:
            row = as_dict(parse_json(line.rstrip(), source, first_line=number)) if line.strip() else {}
        except InputError as error:
            strays.reject(str(error))
            continue
        if row.get("objects") is None:
            continue
        if name := shapes.text(row.get("file_name")):
            annotations.append(_annotation(row, Annotation(source, name), f"line {number}"))
        else:
            strays.reject(f"{source}, line {number}: has no file_name")
    detect_shares(annotations)
    return [*annotations, strays] if '"objects"' in text else []


def _annotation(row: dict[str, Any], annotation: Annotation, where: str) -> Annotation:
    annotation.size = shapes.size(row.get("width"), row.get("height"))
    objects = _objects(row["objects"])
    if objects is None:
        annotation.reject(f"{annotation.source}, {where}: objects needs a list `bbox`, and as many classes")
    for found in objects or ():
        with annotation.entry(where):
            name = shapes.class_name(shapes.identifier(_first(found, _CLASS_KEYS)))
            box = shapes.from_bbox(_first(found, _BOX_KEYS))
            annotation.add(Label(name, box, crowd=is_set(found.get("iscrowd"))))
    return annotation


def _objects(objects: object) -> list[dict[str, Any]] | None:
    """From a list of objects, or from a list for each of their fields. None if it is neither."""
    if isinstance(objects, list) or objects == {}:
        return list(map(as_dict, objects))
    fields = as_dict(objects)
    boxes, classes = _first(fields, _BOX_KEYS), _first(fields, _CLASS_KEYS)
    if not isinstance(boxes, list) or (classes is not None and len(as_list(classes)) != len(boxes)):
        return None
    columns = {"bbox": boxes, "category": as_list(classes), "iscrowd": as_list(fields.get("iscrowd"))}
    return [{key: some[at] for key, some in columns.items() if at < len(some)} for at in range(len(boxes))]


def _first(fields: dict[str, Any], keys: tuple[str, ...]) -> object:
    return next((fields[key] for key in keys if key in fields), None)
