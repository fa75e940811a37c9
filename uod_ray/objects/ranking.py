"""From one image's scored proposals to its ranked, distinct objects."""

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.boxes import box_areas, box_intersections

MAX_OVERLAP = 0.4
"""The intersection over union above which two boxes show one object."""
_NESTED = 0.8
_NESTED_WORTH = 0.5
"""A box that lies this far inside or around a better one may be a part or a crowd, and is worth less."""


def fill_in(scores: Doubles, priors: Floats) -> Doubles:
    """Score the boxes that no run chose by their priors, as if they matched like the worst that one did."""
    known = (scores > 0) & (priors > 0)
    rate = (scores[known] / priors[known]).min() if known.any() else np.finfo(np.float32).tiny
    return np.where(scores > 0, scores, priors.astype(np.float64) * rate)


def select_objects(boxes: Boxes, scores: Doubles, count: int) -> tuple[Indices, Doubles]:
    """Up to `count` distinct boxes with a positive score, best first: indices into `boxes`, and scores.

    `boxes` is (p, 4) and `scores` is (p,). An image whose scores are all 0 gets its largest box.
    """
    if count < 1:
        raise ValueError(f"expected a count of at least 1, got {count}")
    if len(boxes) == 0 or boxes.shape != (len(scores), 4):
        raise ValueError(f"expected at least one box and a score for each, got {boxes.shape}, {scores.shape}")
    areas, scores = box_areas(boxes), scores.copy()
    chosen: dict[int, float] = {}
    while len(chosen) < count and scores[best := int(scores.argmax())] > 0:
        chosen[best] = scores[best]
        shared = box_intersections(boxes[best, None], boxes)[0]
        scores[shared > _NESTED * np.minimum(areas, areas[best])] *= _NESTED_WORTH
        scores[shared > MAX_OVERLAP * (areas + areas[best] - shared)] = scores[best] = 0
    chosen = chosen or {int(areas.argmax()): 0.0}
    return np.array(list(chosen)), np.array(list(chosen.values()))
