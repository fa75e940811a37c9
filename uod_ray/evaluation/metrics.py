"""AP, odAP and F1 of matched detections, and NMI and purity of a clustering."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from uod_ray.arrays import Doubles, Flags, Indices


def average_precision(scores: Doubles, hits: Flags, truths: int) -> float:
    """COCO's average precision, from 0 to 1: the best precision at each of 101 recalls or beyond."""
    found = np.cumsum(hits[np.argsort(-scores, kind="stable")])
    precision = np.append(found / np.arange(1, len(found) + 1), 0)
    best_beyond = np.maximum.accumulate(precision[::-1])[::-1]
    return float(best_beyond[np.searchsorted(found / truths, np.linspace(0, 1, 101))].mean())


def odap(places: Indices, hits: Flags, truths: Indices) -> float:
    """Object discovery AP (Vo et al., NeurIPS 2021), from 0 to 1.

    Each image keeps its best 1, 2, 3... detections, up to the most objects in any image. Each gain in recall
    counts with the precision that it comes with. `places` has each detection's place in its image, from 0,
    and `truths` each image's number of objects.
    """
    most = truths.max()
    gained = np.bincount(places[hits], minlength=most)[:most]
    kept = np.cumsum(np.bincount(places, minlength=most)[:most])
    return float((gained * np.cumsum(gained) / np.maximum(kept, 1)).sum() / truths.sum())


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
