"""Writing COCO JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping

from uod_ray import rle
from uod_ray.exports.detections import Detections

_INFO = {"description": "Objects discovered by uod-ray"}
"""Our reader knows by it that an image without a box is background, and not unlabelled."""


def coco_pieces(images: Iterable[Detections], category_ids: Mapping[str, int]) -> Iterator[str]:
    """The file of a collection. `images` is gone through twice.

    Images and annotations count from 1, because pycocotools takes 0 for no match.
    """
    categories = [{"id": number, "name": name} for name, number in category_ids.items()]
    yield json.dumps({"info": _INFO, "licenses": [], "categories": categories}).removesuffix("}")
    yield from _list(
        "images",
        (
            {"id": number, "file_name": image, "width": width, "height": height}
            for number, (image, (height, width), _) in enumerate(images, 1)
        ),
    )
    objects = ((number, found) for number, image in enumerate(images, 1) for found in image.objects)
    yield from _list(
        "annotations",
        (
            {
                "id": number,
                "image_id": image_id,
                "category_id": category_ids[name],
                "bbox": [x0, y0, x1 - x0, y1 - y0],
                "area": rle.area(mask) if mask else (x1 - x0) * (y1 - y0),
                "iscrowd": 0,
                "segmentation": mask or [],
                "score": score,
            }
            for number, (image_id, (name, (x0, y0, x1, y1), score, _, mask)) in enumerate(objects, 1)
        ),
    )
    yield "}\n"


def _list(key: str, entries: Iterable[object]) -> Iterator[str]:
    yield f', "{key}": ['
    for number, entry in enumerate(entries):
        yield (", " if number else "") + json.dumps(entry)
    yield "]"
