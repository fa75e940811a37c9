"""CVAT's own XML: one file for a task or a project, in pixels from 0."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.formats.limits import MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox, is_set
from uod_ray.labels.xml_file import Element, text_of

_WITHOUT_AREA = ("points", "polyline", "skeleton")


def is_cvat(root: Element) -> bool:
    has_parts = any(root.find(path) is not None for path in ("image[@name]", "image/box", "track", "meta"))
    return root.tag == "annotations" and has_parts and root.find("object") is None


def read_cvat(root: Element, source: str, masks: bool) -> list[Annotation]:
    """Every listed image's labels. The frames of a video have the names that CVAT exports them under."""
    strays, annotations = Annotation(source, ""), []
    for image in root.iterfind("image"):
        with strays.entry(f"line {image.sourceline}"):
            if not (name := image.get("name")):
                raise BadEntry("an image has no name")
            size = shapes.size(image.get("width"), image.get("height"))
            annotation = Annotation(source, name, size=size, may_be_unopened=True)
            annotation.stated_image = f"{image.get('subset')}/{name}" if image.get("subset") else ""
            _add(annotation, ((shape, shape) for shape in image.iterchildren("*")), masks)
            annotations.append(annotation)
    frames = defaultdict(list)
    for track in root.iterfind("track"):
        for shape in track.iterfind("*[@frame]"):
            if not is_set(shape.get("outside")):
                frames[f"frame_{shape.get('frame', ''):0>6}"].append((shape, track))
    size = shapes.size(*(text_of(root, f"meta//original_size/{side}") for side in ("width", "height")))
    for name, tracked in frames.items():
        annotations.append(Annotation(source, name, size=size))
        _add(annotations[-1], tracked, masks)
    classes = [shapes.class_name(label.findtext("name")) for label in root.iterfind("meta/*/labels/label")]
    classes = list(filter(None, classes))
    for annotation in annotations:
        annotation.classes = classes
    return [*annotations, strays]


def _add(annotation: Annotation, entries: Iterable[tuple[Element, Element]], masks: bool) -> None:
    """Each entry is a shape, and the element that gives its class and group: itself, or its track."""
    pieces = []
    for shape, owner in entries:
        if shape.tag not in ("tag", "attribute"):
            with annotation.entry(f"line {shape.sourceline}"):
                label = _label(shape, shapes.class_name(owner.get("label")), annotation.size, masks)
                group = owner.get("group_id", "").strip()
                pieces.append(shapes.Piece(label, "" if group == "0" else group, shape.tag == "box"))
    for label in shapes.joined(pieces):
        annotation.add(label)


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
        fault = NoBox if shape.tag in _WITHOUT_AREA else BadEntry
        raise fault(f"a shape of the kind {str(shape.tag)[:40]!r} gives no box")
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
