"""A run's examples.json: the user's own labels, as COCO that reads back as the same examples."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.labels.annotation import Label


def write_examples(
    labels: Mapping[str, Sequence[Label]], sizes: Mapping[str, Size], classes: Sequence[str]
) -> bytes:
    """An image without labels is background. Identifiers count from 1, as pycocotools needs."""
    names = sorted(labels)
    category_ids = {name: number for number, name in enumerate(classes, 1)}
    objects = [(number, label) for number, name in enumerate(names, 1) for label in labels[name]]
    content = {
        "info": {"description": "Examples for uod-ray"},
        "categories": [{"id": number, "name": name} for name, number in category_ids.items()],
        "images": [
            {"id": number, "file_name": name, "width": sizes[name][1], "height": sizes[name][0]}
            for number, name in enumerate(names, 1)
        ],
        "annotations": [
            {"id": number, "image_id": image_id, "category_id": category_ids.get(label.name, 1)}
            | _shape(label)
            for number, (image_id, label) in enumerate(objects, 1)
        ],
    }
    return (json.dumps(content, indent=1) + "\n").encode()


def _shape(label: Label) -> dict[str, Any]:
    x0, y0, x1, y1 = map(float, label.box)
    shape = {
        "bbox": [x0, y0, x1 - x0, y1 - y0],
        "area": rle.area(label.mask) if label.mask else (x1 - x0) * (y1 - y0),
        "iscrowd": int(label.crowd),
        "segmentation": label.mask or [],
    }
    return shape | {"unlabelled": True} if label.unlabelled else shape
