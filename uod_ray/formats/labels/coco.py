"""COCO JSON: one file for a collection, with boxes as left, top, width and height."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uod_ray.errors import InputError
from uod_ray.formats.labels.annotation import Annotation, Detections, Label, corners, is_set, too_many_boxes
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE, MAX_NESTING
from uod_ray.formats.table import parse_number

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_SCAN_CHARACTERS = 2**20


class _Object(NamedTuple):
    """All that is kept of an entry of `annotations`, whose masks can fill gigabytes."""

    image_id: str
    category_id: str
    bbox: object
    crowd: bool


def read_coco(text: str, source: str) -> list[Annotation] | None:
    """Every listed image's labels, or None if the JSON is something else."""
    content = _parse(text, source)
    if not isinstance(content, dict) or not _is_coco(content):
        return None
    names = {
        _identifier(category.get("id")): str(category.get("name") or "").strip()
        for category in _entries(content, "categories", dict, source)
    }
    annotations = _images(_entries(content, "images", dict, source), source)
    for number, entry in enumerate(_entries(content, "annotations", _Object, source), 1):
        # A file that was cut down by hand often keeps the boxes of images that it no longer lists.
        if annotation := annotations.get(entry.image_id):
            annotation.add(_label(entry, names, f"{source}, annotation {number}"))
    return list(annotations.values())


def write_coco(images: Sequence[Detections], categories: Sequence[str]) -> str:
    """The file of a collection. Identifiers count from 1, because pycocotools takes 0 for no match."""
    category_ids = {name: number for number, name in enumerate(categories, 1)}
    objects = [(number, found) for number, image in enumerate(images, 1) for found in image.objects]
    content = {
        "info": {"description": "Objects discovered by uod-ray"},
        "licenses": [],
        "categories": [{"id": number, "name": name} for name, number in category_ids.items()],
        "images": [
            {"id": number, "file_name": image, "width": width, "height": height}
            for number, (image, (height, width), _) in enumerate(images, 1)
        ],
        "annotations": [
            {
                "id": number,
                "image_id": image_id,
                "category_id": category_ids[name],
                "bbox": [x0, y0, x1 - x0, y1 - y0],
                "area": (x1 - x0) * (y1 - y0),
                "iscrowd": 0,
                "segmentation": [],
                "score": score,
            }
            for number, (image_id, (name, (x0, y0, x1, y1), score, _)) in enumerate(objects, 1)
        ],
    }
    return json.dumps(content) + "\n"


def _parse(text: str, source: str) -> object:
    _check_nesting(text, source)
    boxes: Counter[str] = Counter()

    def condense(entry: dict[str, Any]) -> object:
        if "image_id" not in entry or "file_name" in entry or "caption" in entry:
            return entry
        image_id = _identifier(entry["image_id"])
        boxes[image_id] += 1
        if boxes[image_id] > MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(source, f"image_id {image_id}")
        category_id = _identifier(entry.get("category_id", ""))
        return _Object(image_id, category_id, entry.get("bbox"), is_set(entry.get("iscrowd")))

    try:
        return json.loads(text, object_hook=condense, strict=False)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        where = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: is not valid JSON: {error.msg}") from None
    except ValueError:
        raise InputError(f"{source}: holds a number with thousands of digits") from None
    except MemoryError:
        raise InputError(f"{source}: is too large for this machine's memory") from None


def _check_nesting(text: str, source: str) -> None:
    """Count open brackets outside strings, a piece at a time, since the parser has no limit to set."""
    depth, quotes, escape = 0, 0, b""
    for start in range(0, len(text), _SCAN_CHARACTERS):
        piece = escape + text[start : start + _SCAN_CHARACTERS].encode("ascii", "replace")
        piece = piece.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        escape = b"\\" if piece.endswith(b"\\") else b""
        marks = np.frombuffer(b" " + piece.translate(None, _NOT_STRUCTURE), np.uint8)
        quoted = (quotes + np.cumsum(marks == ord('"'))) % 2
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = depth + np.cumsum(steps * (1 - quoted))
        if depths.max() > MAX_NESTING:
            raise InputError(f"{source}: is nested deeper than the limit of {MAX_NESTING} levels")
        depth, quotes = int(depths[-1]), int(quoted[-1])


def _is_coco(content: dict[str, Any]) -> bool:
    entries = content.get("annotations")
    first = entries[0] if isinstance(entries, list) and entries else None
    has_captions = isinstance(first, dict) and "caption" in first
    return "images" in content and ("annotations" in content or "categories" in content) and not has_captions


def _entries(content: dict[str, Any], key: str, kind: type, source: str) -> list[Any]:
    entries = content.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f"{source}: {key} is not a list")
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, kind):
            expected = "an object with an image_id" if kind is _Object else "an object with an id and a name"
            raise InputError(f"{source}: entry {number} of {key} is not {expected}")
    return entries


def _images(entries: Sequence[dict[str, Any]], source: str) -> dict[str, Annotation]:
    annotations: dict[str, Annotation] = {}
    for number, entry in enumerate(entries, 1):
        name = entry.get("file_name") or entry.get("coco_url")
        if not isinstance(name, str) or "id" not in entry:
            raise InputError(f"{source}, image {number}: needs an id and a file_name")
        first = annotations.setdefault(_identifier(entry["id"]), Annotation(source, name))
        if first.image != name:
            raise InputError(f"{source}, image {number}: {name!r} has the same id as {first.image!r}")
    return annotations


def _identifier(value: object) -> str:
    """One spelling for 7, 7.0 and "7"."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _label(entry: _Object, names: dict[str, str], where: str) -> Label:
    values = [parse_number(str(value)) for value in entry.bbox] if isinstance(entry.bbox, list) else []
    numbers = [value for value in values if value is not None]
    if len(values) != 4 or len(numbers) != 4:
        raise InputError(f"{where}: bbox is not four numbers: left, top, width and height")
    x, y, width, height = numbers
    name = names.get(entry.category_id) or entry.category_id
    return Label(name, corners(x, y, x + width, y + height), crowd=entry.crowd)
