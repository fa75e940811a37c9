"""Whether the segmenter should tighten the detector's boxes, and how it is best asked.

It keeps inside its prompt, so a box that cuts off an animal's head must be widened first. Among close
neighbours that would merge them. The user's own boxes tell which holds, once they are made as loose.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from uod_ray.app.learning.outlining import Outline, Outliner
from uod_ray.app.learning.parameters import TIGHTENING
from uod_ray.app.work.records import ImageFile, as_corners
from uod_ray.arrays import Doubles
from uod_ray.boxes import paired_iou, rescale
from uod_ray.formats.images.regions import Rectangle

Samples = tuple[tuple[ImageFile, tuple[Rectangle, ...]], ...]


def tighten(
    outliner: Outliner, file: ImageFile, boxes: Sequence[Rectangle], widening: float
) -> list[Outline | None]:
    """None where the segmenter sees nothing like the box."""
    outlines = outliner.from_boxes(file, _scaled(as_corners(boxes), widening, 0, file))
    pairs = zip(boxes, outlines, strict=True)
    return [each if each and _iou(box, each.box) >= TIGHTENING.least_iou else None for box, each in pairs]


@lru_cache(maxsize=1)
def best_widening(outliner: Outliner, samples: Samples) -> tuple[float, bool]:
    """The factor that gives the user's boxes back best, and whether that is well enough."""
    rng, overlaps = np.random.default_rng(0), {widening: list[float]() for widening in TIGHTENING.widenings}
    least, most = np.log(TIGHTENING.sizes)
    for file, boxes in samples:
        factors = np.exp(rng.uniform(least, most, (len(boxes), 2)))
        shifts = rng.uniform(-TIGHTENING.shift, TIGHTENING.shift, (len(boxes), 2))
        loose = _scaled(as_corners(boxes), factors, shifts, file)
        for widening, found in overlaps.items():
            for box, prompt, each in zip(boxes, loose, tighten(outliner, file, loose, widening), strict=True):
                found.append(_iou(box, each.box if each else prompt))
    best = max(overlaps, key=lambda widening: float(np.mean(overlaps[widening])))
    return best, bool(np.median(overlaps[best]) >= TIGHTENING.suits)


def _scaled(
    boxes: Doubles, factors: Doubles | float, shifts: Doubles | float, file: ImageFile
) -> list[Rectangle]:
    """`shifts` are shares of each box's sides."""
    sides = boxes[:, 2:] - boxes[:, :2]
    middles = boxes[:, :2] + sides * (0.5 + shifts)
    scaled = np.hstack([middles - factors * sides / 2, middles + factors * sides / 2]).clip(
        0, file.size[::-1] * 2
    )
    return list(map(tuple, rescale(scaled, file.size, file.size).tolist()))


def _iou(a: Rectangle, b: Rectangle) -> float:
    return float(paired_iou(as_corners([a]), as_corners([b]))[0])
