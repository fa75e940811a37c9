"""Top-k cosine similarity of two images' regions, weighted by objectness priors. It is not in the paper."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Floats
from uod_ray.matching.standout import Entries


class CosineSide(NamedTuple):
    descriptors: Floats
    """(p, d), each of length 1 or 0."""
    priors: Floats
    """(p,)"""


def match_cosine(a: CosineSide, b: CosineSide, entries: int, power: float) -> Entries:
    """The largest positive scores `cosine^power * prior * prior`, largest first, then by row and column."""
    cosines = np.maximum(a.descriptors @ b.descriptors.T, 0)
    scores = (cosines**power * np.outer(a.priors, b.priors)).ravel()
    least = np.partition(scores, -entries)[-entries] if entries < len(scores) else 0
    leading = np.flatnonzero((scores >= least) & (scores > 0))
    leading = leading[np.argsort(-scores[leading], kind="stable")[:entries]]
    rows, columns = np.divmod(leading, len(b.priors))
    return rows.astype(np.uint16), columns.astype(np.uint16), scores[leading]
