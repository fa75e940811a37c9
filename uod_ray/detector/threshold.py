"""The least score of an object, without a test set.

Few examples give low scores to all other objects, and many give high ones, so no fixed threshold counts
right. But the best one is a steady share of a typical object's score.
"""

import numpy as np

from uod_ray.arrays import Doubles, Flags
from uod_ray.parameters.refining import ThresholdParameters


def typical_score(scores: Doubles, expected: float, parameters: ThresholdParameters) -> float:
    """The median of the best `expected` scores: as many as the examples suggest that there are objects.

    Each counts by its own size, so that the weak boxes of empty images do not pull it down.
    """
    best = np.sort(scores[scores >= parameters.least])[::-1]
    best = best[: max(1, round(min(expected, len(best))))]
    return float(best[np.searchsorted(np.cumsum(best), best.sum() / 2)]) if len(best) else 1.0


def threshold_of(typical: float, parameters: ThresholdParameters, is_rescored: bool = False) -> float:
    share = parameters.rescored_share if is_rescored else parameters.share
    return round(max(share * typical, parameters.least), 2)


def pseudo_labels(
    scores: Doubles, typical: float, least: float, doubtful: float
) -> tuple[Flags, Doubles, Flags]:
    """Which boxes teach, with what confidence, and which others are no background either."""
    sure = scores >= least
    return sure, np.minimum(scores[sure] / typical, 1), ~sure & (scores >= min(doubtful, least / 2))
