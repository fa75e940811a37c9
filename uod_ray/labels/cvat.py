"""CVAT's own XML: one file for a task or a project, in pixels from 0."""

from xml.etree.ElementTree import Element

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.formats.limits import MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox, is_set
from uod_ray.labels.xml_file import text_of


def is_cvat(root: Element) -> bool:
    has_parts = any(root.find(path) is not None for path in ("image[@name]", "image/box", "track", "meta"))
    return root.tag == "annotations" and has_parts and root.find("object") is None


def read_cvat(root: Element, source: str, masks: bool) -> list[Annotation]:
    """Every listed image's labels. The frames of a video have the names that CVAT exports them under."""
    strays, annotations = Annotation(source, ""), []
    for image in root.iterfind("image"):
        with strays.entry(f"line {image.get('line')}"):
            if not (name := image.get("name")):
                raise BadEntry("an image has no name")
            annotation = Annotation(source, name, size=shapes.size(image.get("width"), image.get("height")))
            annotation.stated_image = f"{image.get('subset')}/{name}" if image.get("subset") else ""
            annotation.may_be_unopened = True
            annotations.append(annotation)
            for shape in image:
                _add(annotation, shape, shape.get("label", ""), masks)
    size = shapes.size(*(text_of(root, f"meta//original_size/{side}") for side in ("width", "height")))
    frames: dict[str, Annotation] = {}
    for track in root.iterfind("track"):
        for shape in track.iterfind("*[@frame]"):
            if not is_set(shape.get("outside")):
                name = f"frame_{shape.get('frame', ''):0>6}"
                frame = frames.setdefault(name, Annotation(source, name, size=size))
                _add(frame, shape, track.get("label", ""), masks)
    annotations += frames.values()
    classes = [shapes.class_name(label.findtext("name")) for label in root.iterfind("meta/*/labels/label")]
    classes = list(filter(None, classes))
    for annotation in annotations:
        annotation.classes = classes
    return [*annotations, strays]


def _add(annotation: Annotation, shape: Element, name: str, masks: bool) -> None:
    if shape.tag not in ("tag", "attribute"):
        with annotation.entry(f"line {shape.get('line')}"):
            annotation.add(_label(shape, shapes.class_name(name), annotation.size, masks))


def _label(shape: Element, name: str, size: Size | None, masks: bool) -> Label:
    def numbers(*keys: str) -> list[float]:
        return [shapes.number(shape.get(key, ""), key) for key in keys]

    if shape.tag == "polygon":
        return shapes.from_polygons(name, [shape.get("points", "").replace(";", ",").split(",")], masks)
    if shape.tag == "mask":
        left, top, width, height = map(round, numbers("left", "top", "width", "height"))
        mask = _mask(shape.get("rle", ""), left, top, (height, width), size) if masks and size else None
        return Label(name, (left, top, left + width, top + height), mask=mask)
    if shape.tag == "box":
        points = shapes.rectangle(*numbers("xtl", "ytl", "xbr", "ybr"))
    elif shape.tag == "ellipse":
        points = shapes.ellipse(*numbers("cx", "cy", "rx", "ry"))
    else:
        raise NoBox(f"a shape of the kind {shape.tag[:40]!r} gives no box")
    if degrees := shapes.number(shape.get("rotation") or 0, "rotation"):
        points = shapes.rotated(points, degrees, points.mean(axis=0))
    return shapes.from_points(name, points, masks and shape.tag == "ellipse")


def _mask(runs: str, left: int, top: int, window: Size, size: Size) -> rle.Rle | None:
    """CVAT's runs go along the rows of the window. If they are damaged, the object keeps its box."""
    try:
        if min(window) < 1 or max(window[0] * window[1], size[0] * size[1]) > MAX_JPEG_PIXELS:
            return None
        transposed = rle.from_run_lengths(np.array(runs.split(","), np.int64), window[::-1])
        return rle.encode_window(rle.decode(transposed).T, left, top, size)
    except (ValueError, OverflowError):
        return None
