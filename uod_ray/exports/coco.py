"""Writing COCO JSON."""

import json
from collections.abc import Sequence

from uod_ray import rle
from uod_ray.exports.detections import Detections


def write_coco(images: Sequence[Detections], categories: Sequence[str]) -> str:
    """The file of a collection. Identifiers count from 1, because pycocotools takes 0 for no match."""
    category_ids = {name: number for number, name in enumerate(categories, 1)}
    objects = [(number, found) for number, image in enumerate(images, 1) for found in image.objects]
    content = {
        "info": {"description": "Objects discovered by uod-ray"},
        "licenses": [],
        "categories": [{"id": number, "name": name} for name, number in category_ids.items()],
        "images": [
            {"id": number, "file_name": image, "width": width, "height": height}
            for number, (image, (height, width), _) in enumerate(images, 1)
        ],
        "annotations": [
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
        ],
    }
    return json.dumps(content) + "\n"
