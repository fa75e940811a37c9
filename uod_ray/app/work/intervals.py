"""A share and its 95% interval, from a random sample of images whose boxes are not independent."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from uod_ray.arrays import Indices

_LEAST_CORRELATION = 0.1


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def estimate_share(hits: Indices, totals: Indices, population: int) -> Estimate | None:
    """`hits` of `totals` in each of n images, drawn from `population`. None if there is nothing to count.

    Wilson's interval at the effective sample size: the number of independent boxes that would give the
    variance of the ratio over the images. A few images often hide how much the boxes of one have in
    common, so their correlation is taken to be at least 0.1.
    """
    count, total = len(totals), int(totals.sum())
    if not total:
        return None
    share, unseen = float(hits.sum() / total), 1 - count / population
    if unseen <= 0:
        return Estimate(share, share, share)
    if count < 2:
        return Estimate(share, 0, 1)
    variance = float(np.square(hits - share * totals).sum()) * count / (count - 1) / total**2
    # Where all boxes agree, nothing tells how they cluster, and each image counts once.
    most = total / (1 + _LEAST_CORRELATION * (float(totals @ totals) / total - 1))
    effective = min(share * (1 - share) / variance, most) if variance > 1e-12 else np.count_nonzero(totals)
    spread = float(stdtrit(count - 1, 0.975)) ** 2 * unseen / effective
    middle = (share + spread / 2) / (1 + spread)
    reach = (spread * share * (1 - share) + spread**2 / 4) ** 0.5 / (1 + spread)
    return Estimate(share, max(min(middle - reach, share), 0), min(max(middle + reach, share), 1))
