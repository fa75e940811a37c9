"""YOLO text: one file per image, with each box's class, centre and size as shares of the image."""

import re
from collections.abc import Mapping, Sequence

import yaml

from uod_ray.errors import InputError
from uod_ray.formats.labels.annotation import Annotation, Detections, Label, corners
from uod_ray.formats.table import parse_number
from uod_ray.formats.text import lines

# A box may reach past the edge, but a share this large is a count of pixels.
_LARGEST_SHARE = 2


def read_yolo(text: str, source: str, image: str) -> Annotation:
    """The labels of `image`. A class is named by its number, and a polygon gives its bounding box."""
    annotation = Annotation(source, image, is_own_file=True, relative=True)
    title = None
    for number, line in enumerate(lines(text), 1):
        cells = _cells(line)
        if not cells or cells[0].startswith("#"):
            continue
        values = [value for cell in cells if (value := parse_number(cell)) is not None]
        if not annotation.labels and len(values) < 4 and parse_number(cells[0]) is None:
            title = title or number
        elif len(values) < len(cells):
            word = next(cell for cell in cells if parse_number(cell) is None)
            raise InputError(f"{source}, line {number}: {word[:40]!r} is not a number")
        else:
            annotation.add(_label(values, f"{source}, line {number}"))
    if title and not annotation.labels:
        raise InputError(f"{source}, line {title}: expected a class, a centre, a width and a height")
    return annotation


def write_yolo(detections: Detections, class_numbers: Mapping[str, int]) -> str:
    """The label file of one image."""
    height, width = detections.size
    rows = []
    for name, (x0, y0, x1, y1), *_ in detections.objects:
        shares = (x0 + x1) / 2 / width, (y0 + y1) / 2 / height, (x1 - x0) / width, (y1 - y0) / height
        rows.append(f"{class_numbers[name]} {' '.join(f'{share:.8f}' for share in shares)}\n")
    return "".join(rows)


def write_data_yaml(categories: Sequence[str]) -> str:
    """The data set's description. Without a `path`, its folders are found beside it, wherever it is moved."""
    content = {
        "train": "images",
        "val": "images",
        "nc": len(categories),
        "names": dict(enumerate(categories)),
    }
    return yaml.safe_dump(content, allow_unicode=True, sort_keys=False)


def _cells(line: str) -> list[str]:
    # Commas are decimal marks, unless nothing else parts the cells.
    cells = [cell.strip(',"') for cell in re.split(r"[\s;]+", line)]
    if sum(map(bool, cells)) == 1:
        cells = "".join(cells).split(",")
    return [cell for cell in cells if cell]


def _label(values: Sequence[float], where: str) -> Label:
    kind, *shares = values
    if len(shares) == 5:
        shares.pop()  # A detector adds its confidence.
    if len(shares) < 4 or len(shares) % 2 or not kind.is_integer():
        raise InputError(
            f"{where}: expected a class number, and then a centre, width and height or a polygon"
        )
    if (largest := max(map(abs, shares))) >= _LARGEST_SHARE:
        raise InputError(f"{where}: {largest:g} is not a share of the image's size, from 0 to 1")
    if len(shares) > 4:
        xs, ys = shares[::2], shares[1::2]
        return Label(str(int(kind)), (min(xs), min(ys), max(xs), max(ys)))
    x, y, width, height = shares
    return Label(str(int(kind)), corners(x - width / 2, y - height / 2, x + width / 2, y + height / 2))
