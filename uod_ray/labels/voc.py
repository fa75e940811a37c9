"""PASCAL VOC XML: one file per image, with corners that count from 1 and are inclusive."""

from xml.etree.ElementTree import Element

from uod_ray.errors import InputError
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, corners, is_set
from uod_ray.labels.xml_file import parse_xml, text_of

_CORNERS = ("xmin", "ymin", "xmax", "ymax")


def read_voc(text: str, source: str, image: str) -> Annotation | None:
    """The labels of `image`, or None if the XML is something else. Any bad entry raises InputError."""
    annotation = voc_annotation(parse_xml(text, source), source, image)
    if annotation and annotation.faults:
        raise InputError(annotation.faults[0])
    return annotation


def voc_annotation(root: Element, source: str, image: str, masks: bool = False) -> Annotation | None:
    """The same from parsed XML. The first LabelMe wrote such files too, with polygons in place of boxes."""
    if root.tag not in ("annotation", "annotations"):
        return None
    annotation = Annotation(source, image, stated_image=text_of(root, "filename"))
    for width, height in (("size/width", "size/height"), ("imagesize/ncols", "imagesize/nrows")):
        annotation.size = annotation.size or shapes.size(text_of(root, width), text_of(root, height))
    for element in root.iterfind("object"):
        if not is_set(text_of(element, "deleted")):
            with annotation.entry(f"line {element.get('line')}"):
                annotation.add(_label(element, masks))
    boxes = [label.box for label in annotation.labels]
    if boxes and all(max(box) <= 1 for box in boxes) and any(side % 1 for box in boxes for side in box):
        annotation.relative, annotation.remarks = True, ("read boxes from 0 to 1 as fractions of the image",)
        annotation.labels = [
            label._replace(box=(x0 + 1, y0 + 1, x1, y1)) if not label.polygons else label
            for label, (x0, y0, x1, y1) in zip(annotation.labels, boxes, strict=True)
        ]
    return annotation


def _label(element: Element, masks: bool) -> Label:
    name, box = shapes.class_name(element.findtext("name")), element.find("bndbox")
    if box is not None:
        if missing := [tag for tag in _CORNERS if box.find(tag) is None]:
            raise BadEntry(f"a bndbox has no {missing[0]}")
        left, top, right, bottom = corners(*(shapes.number(text_of(box, tag), tag) for tag in _CORNERS))
        label = Label(name, (left - 1, top - 1, right, bottom))
    elif points := [text_of(point, axis) for point in element.iterfind("polygon/pt") for axis in "xy"]:
        # Two points are the corners of a box.
        label = shapes.from_polygons(
            name, [points * 2 if len(points) == 4 else points], masks and points[4:] != []
        )
    else:
        raise BadEntry("an object has no bndbox")
    return label._replace(
        difficult=is_set(text_of(element, "difficult")),
        truncated=is_set(text_of(element, "truncated")),
        pose=text_of(element, "pose"),
    )
