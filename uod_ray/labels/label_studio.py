"""Label Studio's JSON and JSON-MIN: a list of tasks, with regions in percent of the image."""

import re
from typing import Any

import numpy as np

from uod_ray.arrays import Size
from uod_ray.formats.images.decode import SUFFIXES
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox
from uod_ray.labels.json_file import as_dict, as_list

_SERVED_FROM = re.compile(r"\A(?:\w+://[^/]*)?/data/(?:upload/(?:\d+/)?|local-files/?\?d=)")
_REGION_KEYS = ("x", "points", "rle", "vertices")
_CLASS_KEYS = ("rectanglelabels", "polygonlabels", "ellipselabels", "labels")


def is_label_studio(content: object) -> bool:
    def is_task(task: dict[str, Any]) -> bool:
        is_full = "data" in task and ("annotations" in task or "completions" in task)
        return (
            is_full or "annotation_id" in task or any("original_width" in found for found in _regions(task))
        )

    return any(map(is_task, _tasks(content)))


def read_label_studio(content: object, source: str, masks: bool) -> list[Annotation]:
    """The labels of each task that somebody has submitted. A model's predictions are not labels."""
    strays, annotations = Annotation(source, "", relative=True), {}
    for number, task in enumerate(_tasks(content), 1):
        name, is_full = _image_name(as_dict(task.get("data")) or task), "data" in task
        if not name:
            strays.reject(f"{source}, task {number}: names no image")
            continue
        regions = _submitted_regions(task) if is_full else _regions(task)
        if regions is None or not (is_full or regions or task.get("annotation_id")):
            continue
        # JSON-MIN repeats a task for each of its annotations. As in the full form, the last one counts.
        annotation = annotations[name] = Annotation(source, name, relative=True)
        for region in regions:
            size = shapes.size(region.get("original_width"), region.get("original_height"))
            annotation.size = annotation.size or size
            with annotation.entry(f"task {number}"):
                annotation.add(_label(region, size, masks))
    return [*annotations.values(), strays]


def _tasks(content: object) -> list[dict[str, Any]]:
    return list(map(as_dict, content if isinstance(content, list) else [content]))


def _image_name(data: dict[str, Any]) -> str:
    texts = [value for value in data.values() if isinstance(value, str)]
    named = [text for text in texts if any(part.lower().endswith(SUFFIXES) for part in text.split("?"))]
    name = data.get("image") or next(iter(named), "")
    return _SERVED_FROM.sub("", name) if isinstance(name, str) else ""


def _regions(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Those of a task in JSON-MIN, which lie under the names that the project gave its tools."""
    entries = (as_dict(entry) for value in task.values() for entry in as_list(value))
    return [entry for entry in entries if not entry.keys().isdisjoint(_REGION_KEYS)]


def _submitted_regions(task: dict[str, Any]) -> list[dict[str, Any]] | None:
    """Those of the annotation marked as ground truth, or else of the last. None if there is neither."""
    entries = map(as_dict, as_list(task.get("annotations") or task.get("completions")))
    submitted = [entry for entry in entries if not (entry.get("was_cancelled") or entry.get("skipped"))]
    if not submitted:
        return None
    chosen = max(reversed(submitted), key=lambda entry: bool(entry.get("ground_truth")))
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
    if "points" in region:
        values = [value for point in as_list(region["points"]) for value in as_list(point)]
        return shapes.from_polygons(
            name, [[shapes.number(value, "a point") / 100 for value in values]], masks
        )
    if "radiusX" in region:
        points = shapes.ellipse(*fractions("x", "y", "radiusX", "radiusY"))
    elif "height" in region:
        x, y, width, height = fractions("x", "y", "width", "height")
        points = shapes.rectangle(x, y, x + width, y + height)
    else:
        raise NoBox("a region that is no rectangle, polygon or ellipse gives no box")
    if degrees := shapes.number(region.get("rotation") or 0, "rotation"):
        if size is None:
            raise BadEntry("a rotated region needs original_width and original_height")
        # It turns in pixels, about x and y: a rectangle's first corner, or an ellipse's centre.
        scale = np.array(size[::-1])
        points = shapes.rotated(points * scale, degrees, np.array(fractions("x", "y")) * scale) / scale
    return shapes.from_points(name, points, masks and "radiusX" in region)
