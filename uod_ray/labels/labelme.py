"""LabelMe's JSON: one file per image, with shapes in pixels from 0."""

import base64
import math
from typing import Any

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.boxes import paired_intersections
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import read_image
from uod_ray.formats.limits import MAX_HOLES_PER_IMAGE, MAX_JPEG_PIXELS
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, NoBox, corners
from uod_ray.labels.json_file import as_dict, as_list

_BACKGROUND, _IGNORED = "_background_", "__ignore__"
"""The labels that LabelMe reserves."""


def is_labelme(content: dict[str, Any]) -> bool:
    has_image = not content.keys().isdisjoint(("imagePath", "imageData", "imageWidth"))
    return isinstance(content.get("shapes"), list) and has_image


def read_labelme(content: dict[str, Any], source: str, image: str, masks: bool) -> Annotation:
    """The labels of `image`. Shapes with the same label and group are the pieces of one object."""
    size = shapes.size(content.get("imageWidth"), content.get("imageHeight"))
    annotation = Annotation(source, image, size=size, stated_image=shapes.text(content.get("imagePath")))
    entries = list(map(as_dict, content["shapes"]))
    backgrounds = sum(shapes.class_name(shape.get("label")) == _BACKGROUND for shape in entries)
    if backgrounds > MAX_HOLES_PER_IMAGE:
        raise InputError(f"{source}: has more than the limit of {MAX_HOLES_PER_IMAGE:,} {_BACKGROUND} shapes")
    pieces = []
    for number, shape in enumerate(entries, 1):
        with annotation.entry(f"shape {number}"):
            kind = shapes.text(shape.get("shape_type")).lower() or "polygon"
            # Background may cut an outline's box short, so then the outline is needed too.
            label = _label(shape, kind, size, masks or backgrounds > 0)
            is_box = kind not in ("polygon", "circle", "mask")
            pieces.append(shapes.Piece(label, shapes.identifier(shape.get("group_id")), is_box))
    for label in shapes.joined(_without_background(pieces)):
        annotation.add(label._replace(name="", crowd=True) if label.name == _IGNORED else label)
    return annotation


def _without_background(pieces: list[shapes.Piece]) -> list[shapes.Piece]:
    """Background erases what was drawn before it, and makes a hole in a later shape that surrounds it."""
    places = np.array([at for at, piece in enumerate(pieces) if piece.label.name == _BACKGROUND])
    if not len(places):
        return pieces
    boxes = np.array([pieces[at].label.box for at in places])
    outlines = [
        (pieces[at].label.polygons or [shapes.rectangle(*pieces[at].label.box).ravel().tolist()])[0]
        for at in places
    ]
    kept = []
    for at, piece in enumerate(pieces):
        if piece.label.name != _BACKGROUND:
            box = np.array(piece.label.box)
            is_inside = ((boxes[:, :2] > box[:2]) & (boxes[:, 2:] < box[2:])).all(axis=1)
            cuts = is_inside | ((places > at) & (paired_intersections(boxes, box) > 0))
            holes = tuple(outlines[cut] for cut in np.flatnonzero(cuts))
            kept.append(piece._replace(label=piece.label._replace(holes=holes)))
    return kept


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
