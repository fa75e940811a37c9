"""Writing YOLO's label files, and the `data.yaml` that describes them."""

from collections.abc import Mapping, Sequence

import yaml

from uod_ray.exports.detections import Detections
from uod_ray.exports.yolo_polygon import single_polygon


def write_yolo(detections: Detections, class_numbers: Mapping[str, int], polygons: bool = False) -> str:
    """The label file of one image, with a box or a polygon for each object."""
    height, width = detections.size
    rows = []
    for found in detections.objects:
        x0, y0, x1, y1 = found.box
        fractions = [(x0 + x1) / 2 / width, (y0 + y1) / 2 / height, (x1 - x0) / width, (y1 - y0) / height]
        if polygons:
            fractions = (single_polygon(found) / (width, height)).ravel().tolist()
        rows.append(f"{class_numbers[found.name]} {' '.join(f'{value:.8f}' for value in fractions)}\n")
    return "".join(rows)


def write_data_yaml(classes: Sequence[str], subsets: Mapping[str, str]) -> str:
    """The data set's description, with each subset's folder or list of images.

    Without a `path`, these are found beside it, wherever it is moved.
    """
    content: dict[str, object] = dict(subsets)
    # CVAT, which reads the layout with a folder for each subset, refuses `nc`.
    if subsets["train"].endswith(".txt"):
        content["nc"] = len(classes)
    return yaml.safe_dump({**content, "names": dict(enumerate(classes))}, allow_unicode=True, sort_keys=False)
