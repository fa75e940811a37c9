"""Label Studio's JSON and JSON-MIN: a list of tasks, with regions in percent of the image."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.formats.images.kinds import SUFFIXES
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox
from uod_ray.labels.brush import brush_mask
from uod_ray.labels.json_file import as_dict, as_list

_SERVED_FROM = re.compile(r"\A(?:\w+://[^/]*)?/data/(?:upload/(?:\d+/)?|local-files/?\?d=)")
_REGION_KEYS = ("x", "points", "rle", "vertices")
_CLASS_KEYS = ("rectanglelabels", "polygonlabels", "ellipselabels", "brushlabels", "labels")
_SHAPE_KEYS = (*_REGION_KEYS, "y", "width", "height", "radiusX", "radiusY", "rotation")


def is_label_studio(content: object) -> bool:
    def is_task(task: dict[str, Any]) -> bool:
        is_full = "data" in task and ("annotations" in task or "completions" in task)
        return (
            is_full or "annotation_id" in task or any("original_width" in found for found in _regions(task))
        )

    return any(map(is_task, _tasks(content)))


def read_label_studio(content: object, source: str, masks: bool) -> list[Annotation]:
    """The labels of each task that somebody has submitted. A model's predictions are not labels."""
    strays = Annotation(source, "")
    versions: dict[str, list[tuple[int, dict[str, Any]]]] = defaultdict(list)
    for number, task in enumerate(_tasks(content), 1):
        name = _image_name(as_dict(task.get("data")) or task)
        if not name:
            strays.reject(f"{source}, task {number}: names no image")
        elif "data" in task:
            versions[name] += [
                (number, as_dict(entry))
                for entry in as_list(task.get("annotations") or task.get("completions"))
            ]
        elif task.get("annotation_id") or _regions(task):
            # JSON-MIN repeats a task for each of its annotations.
            versions[name].append((number, task))
    annotations = []
    for name, entries in versions.items():
        submitted = [(at, one) for at, one in entries if not (one.get("was_cancelled") or one.get("skipped"))]
        if not submitted:
            continue
        number, chosen = max(reversed(submitted), key=lambda version: _precedence(version[1]))
        annotation = Annotation(source, name, relative=True, upright=True)
        if submitted[1:]:
            annotation.remark("of an image's several annotations, took the ground truth or else the newest")
        for region in _results(chosen) if "result" in chosen else _regions(chosen):
            size = shapes.size(region.get("original_width"), region.get("original_height"))
            annotation.size = annotation.size or size
            with annotation.entry(f"task {number}"):
                annotation.add(_label(region, size, masks))
        annotations.append(annotation)
    return [*annotations, strays]


def _precedence(entry: dict[str, Any]) -> tuple[bool, str, int]:
    """The times are in ISO 8601 and UTC, so they sort as text."""
    number = entry.get("annotation_id", entry.get("id"))
    created = shapes.text(entry.get("created_at"))
    return bool(entry.get("ground_truth")), created[:19], number if isinstance(number, int) else 0


def _tasks(content: object) -> list[dict[str, Any]]:
    return list(map(as_dict, content if isinstance(content, list) else [content]))


def _image_name(data: dict[str, Any]) -> str:
    texts = [value for value in data.values() if isinstance(value, str)]
    named = [text for text in texts if any(part.lower().endswith(SUFFIXES) for part in text.split("?"))]
    name = data.get("image") or next(iter(named), "")
    return _SERVED_FROM.sub("", name) if isinstance(name, str) else ""


def _regions(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Those of a task in JSON-MIN, which lie under the names that the project gave its tools."""
    regions: dict[tuple[str, int], dict[str, Any]] = {}
    for tool in task.values():
        # Each tool that has something to say about a region lists it again, without an id.
        seen = Counter[str]()
        for entry in map(as_dict, as_list(tool)):
            if not entry.keys().isdisjoint(_REGION_KEYS):
                shape = str([entry.get(key) or 0 for key in _SHAPE_KEYS])
                seen[shape] += 1
                known = regions.get((shape, seen[shape]), {})
                regions[shape, seen[shape]] = entry | {key: value for key, value in known.items() if value}
    return list(regions.values())


def _results(chosen: dict[str, Any]) -> list[dict[str, Any]]:
    """The regions of an annotation in the full form."""
    # A shape, its class and its further answers may be separate results with one id.
    regions: dict[object, dict[str, Any]] = {}
    for number, result in enumerate(map(as_dict, as_list(chosen.get("result")))):
        value = as_dict(result.get("value"))
        key = (str(result["id"]), str(value.get("x")), str(value.get("y"))) if result.get("id") else number
        regions.setdefault(key, {}).update(result | value)
    return [region for region in regions.values() if not region.keys().isdisjoint(_REGION_KEYS)]


def _label(region: dict[str, Any], size: Size | None, masks: bool) -> Label:
    def fractions(*keys: str) -> list[float]:
        return [shapes.number(region.get(key), key) / 100 for key in keys]

    name = next(
        (shapes.class_name(names[0]) for key in _CLASS_KEYS if (names := as_list(region.get(key)))), ""
    )
    if "rle" in region:
        mask = brush_mask(as_list(region["rle"]), size)
        (x0, y0, x1, y1), (rows, columns) = rle.bounding_box(mask), mask["size"]
        return Label(name, (x0 / columns, y0 / rows, x1 / columns, y1 / rows), mask=mask if masks else None)
    if "points" in region:
        values = [value for point in as_list(region["points"]) for value in as_list(point)]
        return shapes.from_polygons(
            name, [[shapes.number(value, "a point") / 100 for value in values]], masks
        )
    if "radiusX" in region:
        points = shapes.ellipse(*fractions("x", "y", "radiusX", "radiusY"))
    elif "height" in region or "rectanglelabels" in region:
        x, y, width, height = fractions("x", "y", "width", "height")
        points = shapes.rectangle(x, y, x + width, y + height)
    else:
        raise NoBox("a region that is no rectangle, polygon, ellipse or brush mask gives no box")
    if degrees := shapes.number(region.get("rotation") or 0, "rotation"):
        if size is None:
            raise BadEntry("a rotated region needs original_width and original_height")
        # It turns in pixels, about x and y: a rectangle's first corner, or an ellipse's centre.
        scale = np.array(size[::-1])
        points = shapes.rotated(points * scale, degrees, np.array(fractions("x", "y")) * scale) / scale
    return shapes.from_points(name, points, masks and "radiusX" in region)
