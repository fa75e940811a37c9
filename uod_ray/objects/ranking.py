"""From scored boxes to each image's ranked, distinct objects, by NMS over all images at once.

Boxes and scores are those of all images end to end: image i has `offsets[i]:offsets[i + 1]`.
"""

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.boxes import box_areas, paired_intersections

MOST_OBJECTS = 10_000
"""The limit on an image's boxes."""
WEAKER_RANKS = 100
"""With `auto`, the boxes below the threshold are kept down to this rank, or until they equal the others."""
MAX_OVERLAP = 0.4
"""The IoU above which two boxes show one object."""
NESTED = 0.8
"""A box that lies this far inside or around a better one may be a part or a crowd, and counts less."""
_IMAGES_AT_ONCE = 2048


def owners_of(offsets: Indices) -> Indices:
    """Each box's image."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranks_of(owners: Indices) -> Indices:
    """Each entry's place among those of its image, given the sorted `owners`."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def best_of(values: Doubles, offsets: Indices) -> Indices:
    """The index of each image's largest value, the first of equal ones. No image may be empty."""
    is_best = values == np.repeat(np.maximum.reduceat(values, offsets[:-1]), np.diff(offsets))
    candidates = np.flatnonzero(is_best)
    return candidates[np.searchsorted(candidates, offsets[:-1])]


def fill_in(scores: Doubles, priors: Floats, offsets: Indices) -> Doubles:
    """Score the boxes that no run chose by their priors, as if they matched like the worst that one did."""
    rates = np.divide(scores, priors, out=np.full(len(scores), np.inf), where=(scores > 0) & (priors > 0))
    worst = np.nan_to_num(np.minimum.reduceat(rates, offsets[:-1]), posinf=float(np.finfo(np.float32).tiny))
    return np.where(scores > 0, scores, priors * np.repeat(worst, np.diff(offsets)))


def nested_nms(
    boxes: Boxes,
    scores: Doubles,
    offsets: Indices,
    count: int,
    least: float = 0,
    nested: tuple[float, float] = (0.5, 0.5),
    strong: float = np.inf,
    unlike: float = np.inf,
) -> tuple[Indices, Doubles]:
    """Up to `count` distinct boxes an image, by image and falling score: their indices, and their scores.

    A score is multiplied by `nested[0]` for each better box that it lies in, and by `nested[1]` for each that
    it lies around. It must then be positive and at least `least`. Boxes that score `strong` or more go on
    beyond `count`, up to MOST_OBJECTS. Boxes whose areas differ by a factor of `unlike` are not nested.
    """
    if count < 1:
        raise ValueError(f"expected a count of at least 1, got {count}")
    if boxes.shape != (len(scores), 4) or offsets[-1] != len(scores):
        raise ValueError(f"expected {offsets[-1]} boxes and scores, got {boxes.shape} and {scores.shape}")
    least, chosen, values = max(least, 5e-324), [np.zeros(0, np.int64)], [np.zeros(0)]
    for first in range(0, len(offsets) - 1, _IMAGES_AT_ONCE):
        bounds = offsets[first : first + _IMAGES_AT_ONCE + 1]
        live, left = np.arange(bounds[0], bounds[-1]), scores[bounds[0] : bounds[-1]].astype(np.float64)
        for rank in range(max(count, MOST_OBJECTS)):
            is_live = left >= (least if rank < count else max(least, strong))
            live, left = live[is_live], left[is_live]
            if not len(live):
                break
            starts = np.unique(np.searchsorted(live, bounds))
            best = best_of(left, starts)
            chosen.append(live[best])
            values.append(left[best])
            own, rivals = boxes[live], boxes[np.repeat(live[best], np.diff(starts))]
            shared, areas = paired_intersections(own, rivals), (box_areas(own), box_areas(rivals))
            is_related = np.maximum(*areas) / unlike < np.minimum(*areas)
            left *= np.select([is_related & (shared > NESTED * area) for area in areas], nested, 1)
            left[shared > MAX_OVERLAP * (areas[0] + areas[1] - shared)] = left[best] = 0
    indices = np.concatenate(chosen)
    order = np.argsort(np.searchsorted(offsets, indices, side="right"), kind="stable")
    return indices[order], np.concatenate(values)[order]
