"""A fractional z as a weighted sum of a few of its level sets: scalar quantisation by divisive clustering."""

import bisect
import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats

LEAST_RATIO = 1.05
"""Values that are closer than this stay in one level. A relaxed solution has large plateaus of equal values,
which an iterative solver leaves slightly uneven, and no maximiser of the Lagrangian divides one."""


@dataclass(frozen=True)
class Levels:
    """Level k holds the variables with `z >= thresholds[k]`, so each level contains the next."""

    z: Floats
    thresholds: Floats
    heights: Doubles
    """The mean of z from each threshold up to the next."""

    def __len__(self) -> int:
        return len(self.thresholds)

    def members(self, level: int) -> Flags:
        members: Flags = self.z >= self.thresholds[level]
        return members

    def weight(self, level: int) -> float:
        """How far a level rises above the one below."""
        return float(np.diff(self.heights, prepend=0)[level])

    def quantized(self) -> Floats:
        """The weighted sum of all levels."""
        heights = np.concatenate([[0], self.heights]).astype(np.float32)
        return heights[np.searchsorted(self.thresholds, self.z, side="right")]


def ever_finer_levels(z: Floats, importance: Doubles, admits: Callable[[Flags], bool]) -> Iterator[Levels]:
    """One level, then two, and so on. Each new threshold removes the most squared error, by `importance`.

    A level stays whole if `admits` refuses the members of its best split. Some of z must be positive, and all
    of `importance`.
    """
    values, places = np.unique(z[z > 0], return_inverse=True)
    masses = np.asarray(np.bincount(places, importance[z > 0]), np.float64)
    moments = masses * values
    firsts = [0]
    splits: list[tuple[float, int, int, int]] = []

    def offer(first: int, last: int) -> None:
        gain, below = _best_split(masses[first:last], moments[first:last])
        if gain > 0:
            heapq.heappush(splits, (-gain, first, first + below, last))

    def levels() -> Levels:
        return Levels(z, values[firsts], np.add.reduceat(moments, firsts) / np.add.reduceat(masses, firsts))

    yield levels()
    offer(0, len(values))
    while splits:
        _, first, border, last = heapq.heappop(splits)
        if admits(z >= values[border]):
            bisect.insort(firsts, border)
            yield levels()
            offer(first, border)
            offer(border, last)


def _best_split(masses: Doubles, moments: Doubles) -> tuple[float, int]:
    """Otsu's threshold of ascending values: the squared error that it removes, and how many lie below it."""
    if len(masses) == 1:
        return 0.0, 0
    mass_below, mass_above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
    mean_below = np.cumsum(moments)[:-1] / mass_below
    mean_above = np.cumsum(moments[::-1])[-2::-1] / mass_above
    gains = mass_below * mass_above / masses.sum() * (mean_above - mean_below) ** 2
    best = int(gains.argmax())
    if mean_above[best] < LEAST_RATIO * mean_below[best]:
        return 0.0, 0
    return float(gains[best]), best + 1
