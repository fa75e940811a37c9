"""How closely `discover` looks, from the sizes of a sample's likely objects. Sides are in patches."""

import math

import numpy as np

from uod_ray.arrays import Doubles, Size
from uod_ray.boxes import box_areas, nms
from uod_ray.parameters.regions import ZoomParameters


def likely_sides(boxes: Doubles, objectness: Doubles, grid: Size, parameters: ZoomParameters) -> Doubles:
    """The roots of the areas of an image's best distinct boxes, which are shares of its width and height."""
    best = nms(boxes, objectness, parameters.max_iou, parameters.objects)
    likely = best[objectness[best] >= parameters.least * objectness.max()]
    return np.asarray(np.sqrt(box_areas(boxes[likely]) * grid[0] * grid[1]))


def zoom_for_regions(sides: Doubles, parameters: ZoomParameters) -> float:
    """The patches cannot measure what is smaller than they are, so there is only one step."""
    return parameters.factor if (sides < parameters.small_side).mean() >= parameters.small_share else 1.0


def zoom_for_blobs(sides: Doubles, own_zoom: float, parameters: ZoomParameters) -> float:
    """In steps of a half. `own_zoom` shows the images' own pixels, beyond which only tiny objects gain."""
    side = float(np.median(sides))
    wanted = max(min(parameters.wanted_side / side, own_zoom), parameters.least_side / side)
    return min(max(math.floor(2 * wanted) / 2, 1.0), parameters.most)
