"""PASCAL VOC's segmentations, which are palette PNGs, and the label map that names their colours."""

import io
import json
import re
from collections.abc import Mapping

import numpy as np
from PIL import Image

from uod_ray import rle
from uod_ray.exports.categories import Categories
from uod_ray.exports.detections import Detections

MAX_INDEX = 254
_VOID = 255
_UNFIT_FOR_LABEL_MAP = re.compile(r"^#|[:\n\r]")


def class_numbers(categories: Categories) -> dict[str, int]:
    """Number 0 is the background, under a name that no class has. If a class has that number, all move up."""
    classes = categories.listed()[0 if 0 in categories.numbers.values() else 1 :]
    background = "background"
    while background in classes:
        background += "_"
    return {name: number for number, name in enumerate([background, *classes])}


def write_label_maps(numbers: Mapping[str, int]) -> dict[str, str]:
    """labelmap.txt, and where that cannot spell a name, the file that Datumaro reads in its place."""
    rows = [
        f"{_UNFIT_FOR_LABEL_MAP.sub('_', name)}:{','.join(map(str, _color(number)))}::\n"
        for name, number in numbers.items()
    ]
    files = {"labelmap.txt": "".join(["# label:color_rgb:parts:actions\n", *rows])}
    if any(map(_UNFIT_FOR_LABEL_MAP.search, numbers)):
        meta = {
            "label_map": {number: name for name, number in numbers.items()},
            "segmentation_colors": list(map(_color, numbers.values())),
            "background_label": "0",
        }
        files["dataset_meta.json"] = json.dumps(meta)
    return files


def write_segmentations(detections: Detections, numbers: Mapping[str, int]) -> tuple[bytes, bytes]:
    """The PNGs by object, counted from 1 as the XML lists them, and by class. Better objects lie on top.

    The box of an object without a mask is void, which a trainer learns nothing from.
    """
    by_object, by_class = np.zeros((2, *detections.size), np.uint8)
    for x0, y0, x1, y1 in (found.box for found in detections.objects if not found.mask):
        by_object[y0:y1, x0:x1] = by_class[y0:y1, x0:x1] = _VOID
    for index, found in reversed(list(enumerate(detections.objects, 1))):
        if found.mask:
            window, x0, y0 = rle.decode_window(found.mask)
            place = np.s_[y0 : y0 + window.shape[0], x0 : x0 + window.shape[1]]
            by_object[place][window] = index
            by_class[place][window] = numbers[found.name]
    return _png(by_object), _png(by_class)


def _color(number: int) -> list[int]:
    """VOC's colour map deals a number's bits out to red, green and blue, from their highest bit down."""
    return [sum((number >> (3 * bit + channel) & 1) << (7 - bit) for bit in range(8)) for channel in range(3)]


_PALETTE = [level for number in range(256) for level in _color(number)]


def _png(indices: np.ndarray) -> bytes:
    image, output = Image.fromarray(indices), io.BytesIO()
    image.putpalette(_PALETTE)
    image.save(output, "PNG", compress_level=3)
    return output.getvalue()
