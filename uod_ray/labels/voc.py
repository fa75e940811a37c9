"""PASCAL VOC XML: one file per image, with corners that count from 1 and are inclusive."""

import math

from uod_ray.errors import InputError
from uod_ray.labels import shapes
from uod_ray.labels.annotation import IN_FRACTIONS, Annotation, BadEntry, Label, corners, is_set
from uod_ray.labels.xml_file import Element, parse_xml, text_of

_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_TURNED = ("cx", "cy", "w", "h", "angle")


def read_voc(text: str, source: str, image: str) -> Annotation | None:
    """The labels of `image`, or None if the XML is something else. Any bad entry raises InputError."""
    annotation = voc_annotation(parse_xml(text.encode(), source), source, image)
    if annotation and annotation.faults:
        raise InputError(annotation.faults[0])
    return annotation


def voc_annotation(root: Element, source: str, image: str, masks: bool = False) -> Annotation | None:
    """The same from parsed XML. The first LabelMe and roLabelImg write such files too, with other shapes."""
    if root.tag not in ("annotation", "annotations"):
        return None
    annotation = Annotation(source, image, stated_image=text_of(root, "filename"))
    annotation.upright = text_of(root, "owner/name") == "Label Studio"
    for width, height in (("size/width", "size/height"), ("imagesize/ncols", "imagesize/nrows")):
        annotation.size = annotation.size or shapes.size(text_of(root, width), text_of(root, height))
    annotation.relative = _holds_fractions(root)
    annotation.remarks = (IN_FRACTIONS,) if annotation.relative else ()
    for element in root.iter("object"):
        if not is_set(text_of(element, "deleted")):
            _add_object(annotation, element, masks)
    return annotation


def _holds_fractions(root: Element) -> bool:
    sides: list[float] = []
    for box in root.iterfind(".//object/bndbox"):
        try:
            sides += _numbers(box, _CORNERS)
        except BadEntry:
            continue
        if max(sides[-4:]) > 1:
            return False
    return any(side % 1 for side in sides)


def _add_object(annotation: Annotation, element: Element, masks: bool) -> None:
    """An object gives a label for each of its boxes. Some tools put the upright box beside a turned one."""
    common = Label(
        shapes.class_name(element.findtext("name")),
        (0, 0, 0, 0),
        difficult=is_set(text_of(element, "difficult")),
        truncated=is_set(text_of(element, "truncated")),
        pose=text_of(element, "pose"),
    )
    settings = {
        text_of(one, "name"): text_of(one, "value") for one in element.iterfind("attributes/attribute")
    }
    for shape in element.findall("bndbox") or element.findall("robndbox") or [element]:
        with annotation.entry(f"line {element.sourceline}"):
            if shape.tag == "bndbox":
                box = _box(shape, annotation.relative)
                annotation.add(
                    common._replace(box=shapes.turned(box, shapes.angle(settings.get("rotation"))))
                )
            elif shape.tag == "robndbox":
                x, y, width, height, radians = _numbers(shape, _TURNED)
                box = shapes.centred(x, y, width, height)
                annotation.add(common._replace(box=shapes.turned(box, math.degrees(radians))))
            else:
                outline = _outline(element, masks)
                annotation.add(common._replace(box=outline.box, polygons=outline.polygons))


def _box(shape: Element, relative: bool) -> tuple[float, float, float, float]:
    left, top, right, bottom = box = corners(*_numbers(shape, _CORNERS))
    return box if relative or not any(box) else (left - 1, top - 1, right, bottom)


def _outline(element: Element, masks: bool) -> Label:
    points = [text_of(point, axis) for point in element.iterfind("polygon/pt") for axis in "xy"]
    if not points:
        raise BadEntry("an object has no bndbox")
    # Two points are the corners of a box.
    return shapes.from_polygons("", [points * 2 if len(points) == 4 else points], masks and len(points) > 4)


def _numbers(shape: Element, tags: tuple[str, ...]) -> list[float]:
    if missing := [tag for tag in tags if shape.find(tag) is None]:
        raise BadEntry(f"a {shape.tag!s} has no {missing[0]}")
    return [shapes.number(text_of(shape, tag), tag) for tag in tags]
