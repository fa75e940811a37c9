"""Measures of boxes and of groups, from arrays."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from uod_ray.arrays import Doubles, Flags
from uod_ray.boxes import box_ioa, box_iou

LEAST_OVERLAP = 0.5


def match_boxes(boxes: Doubles, truths: Doubles) -> Flags:
    """Which of `boxes`, best first, find a true box. Each takes the free one that it overlaps most."""
    hits, free = np.zeros(len(boxes), bool), np.ones(len(truths), bool)
    # Among equal overlaps pycocotools takes the last true box.
    for box, overlap in enumerate(box_iou(boxes, truths[::-1])):
        if (overlap[free] >= LEAST_OVERLAP).any():
            hits[box], free[np.argmax(overlap * free)] = True, False
    return hits


def inside_crowds(boxes: Doubles, crowds: Doubles) -> Flags:
    """Which of `boxes` lie at least half inside one of the regions `crowds`."""
    inside = box_ioa(boxes, crowds) >= LEAST_OVERLAP
    return np.asarray(inside.any(axis=1))


def average_precision(scores: Doubles, hits: Flags, truths: int) -> float:
    """COCO's average precision, from 0 to 1: the best precision at each of 101 recalls or beyond."""
    found = np.cumsum(hits[np.argsort(-scores, kind="stable")])
    precision = np.append(found / np.arange(1, len(found) + 1), 0)
    best_beyond = np.maximum.accumulate(precision[::-1])[::-1]
    return float(best_beyond[np.searchsorted(found / truths, np.linspace(0, 1, 101))].mean())


def normalized_mutual_information(groups: Sequence[int], classes: Sequence[str]) -> float:
    """Mutual information over the mean of both entropies: 1 for equal partitions, 0 for unrelated ones."""
    separate = _entropy(groups) + _entropy(classes)
    mutual = separate - _entropy(zip(groups, classes, strict=True))
    return float(np.clip(2 * mutual / separate, 0, 1)) if separate else 1.0


def purity(groups: Sequence[int], classes: Sequence[str]) -> float:
    """The share of items whose class is the most common one of their group."""
    largest: dict[int, int] = {}
    for (group, _), count in Counter(zip(groups, classes, strict=True)).most_common():
        largest.setdefault(group, count)
    return sum(largest.values()) / len(groups)


def _entropy(items: Iterable[Hashable]) -> float:
    counts = np.array(list(Counter(items).values()))
    shares = counts / counts.sum()
    return float(-(shares * np.log(shares)).sum())
