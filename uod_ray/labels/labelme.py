"""LabelMe's JSON: one file per image, with shapes in pixels from 0."""

import base64
import math
from typing import Any

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.formats.images.decode import read_image
from uod_ray.formats.limits import MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox, corners
from uod_ray.labels.json_file import as_dict, as_list


def is_labelme(content: dict[str, Any]) -> bool:
    has_image = not content.keys().isdisjoint(("imagePath", "imageData", "imageWidth"))
    return isinstance(content.get("shapes"), list) and has_image


def read_labelme(content: dict[str, Any], source: str, image: str, masks: bool) -> Annotation:
    """The labels of `image`. Polygons with the same label and group are the pieces of one object."""
    size = shapes.size(content.get("imageWidth"), content.get("imageHeight"))
    annotation = Annotation(source, image, size=size, stated_image=shapes.text(content.get("imagePath")))
    groups: dict[tuple[str, str], int] = {}
    for number, shape in enumerate(map(as_dict, content["shapes"]), 1):
        with annotation.entry(f"shape {number}"):
            kind = shapes.text(shape.get("shape_type")).lower() or "polygon"
            label, position = _label(shape, kind, size, masks), len(annotation.labels)
            if kind == "polygon" and shape.get("group_id") is not None:
                position = groups.setdefault((label.name, str(shape["group_id"])), position)
            if position == len(annotation.labels):
                annotation.add(label)
            else:
                annotation.labels[position] = _joined(annotation.labels[position], label)
    return annotation


def _label(shape: dict[str, Any], kind: str, size: Size | None, masks: bool) -> Label:
    name, points = shapes.class_name(shape.get("label")), as_list(shape.get("points"))
    if any(len(as_list(point)) != 2 for point in points):
        raise BadEntry("a point is not an x and a y")
    values = [shapes.number(value, "a point") for point in points for value in point]
    if kind == "polygon" or (kind in ("rectangle", "rotation", "oriented_rectangle") and len(points) == 4):
        return shapes.from_polygons(name, [values], masks and kind == "polygon")
    if kind in ("point", "points", "line", "linestrip"):
        raise NoBox(f"a shape of the kind {kind!r} gives no box")
    if kind not in ("rectangle", "circle", "mask") or len(points) != 2:
        raise BadEntry(f"a shape of the kind {kind[:40]!r} with {len(points)} points gives no box")
    if kind == "circle":
        radius = math.dist(values[:2], values[2:])
        return shapes.from_points(name, shapes.ellipse(values[0], values[1], radius, radius), masks)
    x0, y0, x1, y1 = corners(*values)
    if kind == "rectangle":
        return Label(name, (x0, y0, x1, y1))
    # A mask's two points are its first pixel and its last.
    mask = _mask(shape.get("mask"), int(x0), int(y0), size) if masks and size else None
    return Label(name, (int(x0), int(y0), int(x1) + 1, int(y1) + 1), mask=mask)


def _mask(png: Any, x0: int, y0: int, size: Size) -> rle.Rle | None:
    """From a PNG in base64. If that is damaged, the object keeps its box."""
    try:
        if size[0] * size[1] > MAX_JPEG_PIXELS:
            return None
        return rle.encode_window(
            read_image(base64.b64decode(png), max(size)).pixels[..., 0] > 0, x0, y0, size
        )
    except (ValueError, TypeError):
        return None


def _joined(a: Label, b: Label) -> Label:
    box = (min(a.box[0], b.box[0]), min(a.box[1], b.box[1]), max(a.box[2], b.box[2]), max(a.box[3], b.box[3]))
    return a._replace(box=box, polygons=a.polygons + b.polygons)
