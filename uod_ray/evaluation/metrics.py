"""Detection metrics as COCO defines them (Lin et al., ECCV 2014), and NMI and purity of a clustering."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Doubles, Flags, Indices

MIN_IOU = 0.5


def match(iou: Doubles, min_iou: float = MIN_IOU) -> Indices:
    """Greedy matching: each detection, best first, takes the free true object with which its IoU is highest.

    `iou` is (detections, objects). The result has each detection's object, or -1.
    """
    matches, free = np.full(len(iou), -1), np.ones(iou.shape[1], bool)
    for detection in np.flatnonzero((iou >= min_iou).any(axis=1)):
        # Among equal IoUs pycocotools takes the last object.
        best = len(free) - 1 - np.argmax((iou[detection] * free)[::-1])
        if free[best] and iou[detection, best] >= min_iou:
            matches[detection], free[best] = best, False
    return matches


def mask_iou(masks: Sequence[rle.Rle], truths: Sequence[rle.Rle], crowd: Flags) -> Doubles:
    """The (masks, truths) IoUs. With a crowd region, it is the share of the mask that lies inside."""
    shared = rle.intersections(masks, truths)
    areas, true_areas = (np.array([rle.area(mask) for mask in some]) for some in (masks, truths))
    return np.asarray(shared / np.maximum(areas[:, None] + np.where(crowd, 0, true_areas - shared), 1))


def average_precision(scores: Doubles, hits: Flags, truths: int) -> float:
    """COCO's average precision, from 0 to 1: the best precision at each of 101 recalls or beyond."""
    found = np.cumsum(hits[np.argsort(-scores, kind="stable")])
    precision = np.append(found / np.arange(1, len(found) + 1), 0)
    best_beyond = np.maximum.accumulate(precision[::-1])[::-1]
    return float(best_beyond[np.searchsorted(found / truths, np.linspace(0, 1, 101))].mean())


def best_f1(scores: Doubles, hits: Flags, truths: int) -> tuple[float, float | None]:
    """The highest F1, from 0 to 1, that a threshold on the scores gives, and the lowest score it keeps."""
    if not hits.any():
        return 0.0, None
    order = np.argsort(-scores, kind="stable")
    f1 = 2 * np.cumsum(hits[order]) / (np.arange(1, len(order) + 1) + truths)
    # No threshold parts equal scores.
    best = np.argmax(f1 * np.append(np.diff(scores[order]) < 0, True))
    return float(f1[best]), float(scores[order[best]])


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
    probabilities = counts / counts.sum()
    return float(-(probabilities * np.log(probabilities)).sum())
