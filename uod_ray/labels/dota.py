"""DOTA's text: one file per image, with each object's four corners in pixels, class and difficulty."""

import re

from uod_ray.formats.table import parse_number
from uod_ray.formats.text import lines
from uod_ray.labels import shapes
from uod_ray.labels.annotation import Annotation, BadEntry, Label

_OBJECT = re.compile(
    r'^[ \t"]*(?:[-+]?\d[\d.,e+-]{0,30}[ \t;"]{1,40}){8}[^\W\d]|^(?:[\d.]{1,30},){8}[^\W\d]', re.MULTILINE
)
_HEADER = re.compile(r"\s*(?:imagesource|gsd)\s*:", re.IGNORECASE)


def is_dota(text: str) -> bool:
    """No line of YOLO's has a word after its numbers."""
    return bool(_HEADER.match(text) or _OBJECT.search(text))


def read_dota(text: str, source: str, image: str) -> Annotation:
    """The box around each quadrilateral. Lines above the first, such as `gsd:0.1`, describe the image."""
    annotation = Annotation(source, image)
    for number, line in enumerate(lines(text), 1):
        cells = shapes.cells(line)
        is_title = not annotation.labels and sum(parse_number(cell) is not None for cell in cells) < 4
        if cells and not cells[0].startswith("#") and not is_title:
            with annotation.entry(f"line {number}"):
                annotation.add(_label(cells))
    return annotation


def _label(cells: list[str]) -> Label:
    points, words = cells[:8], cells[8:]
    difficulty = words.pop() if words[1:] and parse_number(words[-1]) in (0, 1, 2) else "0"
    if not words or (words[1:] and parse_number(words[0]) is not None):
        raise BadEntry("expected the x and y of four corners, and then a class")
    label = shapes.from_polygons(shapes.class_name(" ".join(words)), [points], masks=False)
    return label._replace(difficult=bool(parse_number(difficulty)))
