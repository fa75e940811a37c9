"""YOLO text: one file per image, with each box's class, centre and size as fractions of the image."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE
from uod_ray.formats.table import parse_number
from uod_ray.formats.text import lines
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label, too_many_boxes
from uod_ray.labels.yolo_description import Description
from uod_ray.labels.yolo_layout import Layout, guess_layout

# A box may reach past the edge, but a share this large is a count of pixels.
_LARGEST_FRACTION = 2
_MOST_UNNAMED_CLASSES = 1000


class Line(NamedTuple):
    number: int
    kind: int
    values: Sequence[float]


class YoloFile(NamedTuple):
    """A file's lines as numbers, and its annotation, which has no labels yet."""

    annotation: Annotation
    lines: list[Line]


def parse_yolo(text: str, source: str, image: str) -> YoloFile:
    """The first step of reading. What the numbers mean depends on the data set's other files."""
    annotation, found, title = Annotation(source, image, relative=True), list[Line](), None
    for number, line in enumerate(lines(text), 1):
        cells = shapes.cells(line)
        if not cells or cells[0].startswith("#"):
            continue
        if (
            not found
            and parse_number(cells[0]) is None
            and sum(parse_number(c) is not None for c in cells) < 4
        ):
            title = title or number
            continue
        if len(found) == MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(source, image)
        with annotation.entry(f"line {number}"):
            found.append(_line(number, cells))
    if title and not found and not annotation.faults:
        annotation.reject(f"{source}, line {title}: expected a class, a centre, a width and a height")
        annotation.may_be_other = True
    return YoloFile(annotation, found)


def read_yolo(files: Sequence[YoloFile], description: Description, masks: bool) -> None:
    """Give the annotations of one data set their labels. A class without a name is called by its number."""
    layout, names = Layout.BOX, description.names
    remarks: tuple[str, ...] = ()
    warnings = description.warnings
    # Up to one number after the box is a confidence or a track id.
    long_lines = [line.values for file in files for line in file.lines if len(line.values) > 5]
    if long_lines and description.task != "pose":
        layout = guess_layout(long_lines, description.task)
        if layout is Layout.IN_DOUBT and description.task:
            layout = Layout.POLYGON
            warnings += ("read polygons; if they are boxes with keypoints, add `kpt_shape` to data.yaml",)
        elif layout is Layout.BOX:
            remarks += ("passed over the numbers after each box, as keypoints, confidences or track ids",)
    largest = max((line.kind for file in files for line in file.lines), default=0)
    numbers = range(largest + 1 if largest < _MOST_UNNAMED_CLASSES else 0)
    classes = [name or str(number) for number, name in names.items()] or list(map(str, numbers))
    for annotation, found in files:
        if not found:
            continue
        annotation.refusal = description.refusal
        annotation.classes = classes
        annotation.remarks, annotation.warnings = remarks, warnings
        if names and any(line.kind not in names for line in found):
            annotation.warnings += ("a class has no name in the list of classes, and goes by its number",)
        for line in found:
            with annotation.entry(f"line {line.number}"):
                annotation.add(_label(names.get(line.kind) or str(line.kind), line.values, layout, masks))
        found.clear()


def _line(number: int, cells: Sequence[str]) -> Line:
    values = array("d")
    for cell in cells:
        if (value := parse_number(cell)) is None or abs(value) > 1e18:
            raise BadEntry(f"{cell[:40]!r} is not a number")
        values.append(value)
    if len(values) < 5 or not values[0].is_integer():
        raise BadEntry("expected a class number, and then a centre, width and height or a polygon")
    return Line(number, int(values[0]), values[1:])


def _label(name: str, values: Sequence[float], layout: Layout, masks: bool) -> Label:
    is_box = layout is Layout.BOX or len(values) <= 5
    if not is_box and layout is Layout.IN_DOUBT:
        raise BadEntry(
            "may be a box with keypoints or a polygon: put a data.yaml beside the labels, "
            "with `kpt_shape` for keypoints or `task: segment` for polygons"
        )
    # A polygon may be followed by a confidence, a track id, or both.
    has_id = layout is Layout.TRACKED_POLYGON and values[-1].is_integer()
    fractions = list(values[: 4 if is_box else (len(values) - has_id) // 2 * 2])
    if (largest := max(map(abs, fractions))) >= _LARGEST_FRACTION:
        raise BadEntry(f"{largest:g} is not a share of the image's size, from 0 to 1")
    if not is_box:
        return shapes.from_polygons(name, [fractions], masks)
    return Label(name, shapes.centred(*fractions))
