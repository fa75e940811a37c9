"""One polygon for a mask of any shape, since YOLO knows neither holes nor pieces."""

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Doubles
from uod_ray.exports.detections import Detection
from uod_ray.labels import shapes

_SIMPLIFICATION = 0.5  # pixels
# Just short of a pixel's centre, readers that round and readers that truncate find the same pixel.
_NUDGE = 0.01


def single_polygon(found: Detection) -> Doubles:
    """(k, 2) points x, y, at least three. Pieces and holes hang on bridges that are walked both ways."""
    from scipy.spatial import KDTree  # It is slow to import, and opening a run does not need it.

    outlines = sorted(rle.polygons(found.mask, _SIMPLIFICATION), key=len) if found.mask else []
    if not outlines:
        return shapes.rectangle(*found.box)
    path = outlines.pop()
    while outlines:
        distances, nearest = KDTree(path).query(np.concatenate(outlines))
        closest, ends = np.argmin(distances), np.cumsum(list(map(len, outlines)))
        which = np.searchsorted(ends, closest, side="right")
        ring, fork = np.roll(outlines.pop(which), ends[which] - closest, axis=0), nearest[closest]
        path = np.concatenate([path[: fork + 1], ring, ring[:1], path[fork:]])
    if len(path) < 3:
        path = np.concatenate([path, path[-1:], path[:1]])
    return np.asarray(path - _NUDGE)
