"""Background sets for the stand-out score (Vo et al., CVPR 2019), as bitsets and CSR lists.

The background of a box is the set of much larger boxes that cover most of it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uod_ray.arrays import Boxes, Indices
from uod_ray.jit import kernel

_OVERLAP = 0.8
"""The paper's delta: a box of the background covers more than this share of the box."""
_GROWTH = 2
"""The paper's gamma: a box of the background has more than this many times the box's area."""

Bits = NDArray[np.uint64]


class Backgrounds(NamedTuple):
    """The backgrounds of an image's p boxes, written in two ways.

    As `members`, a background is a list of boxes. As `sources`, it is a union of a few boxes and smaller
    backgrounds: source `j < p` is box j, and source `p + j` is the background of box j.
    """

    order: NDArray[np.uint16]
    """(p,) the boxes by the size of their backgrounds, so each comes after those that it has as sources."""
    source_starts: NDArray[np.uint32]
    """(p + 1,) box k's sources are `sources[source_starts[k]:source_starts[k + 1]]`."""
    sources: NDArray[np.uint16]
    member_starts: NDArray[np.uint32]
    """(p + 1,) the same for `members`."""
    members: NDArray[np.uint16]
    """Sorted by how many backgrounds a box is in: frequent ones end a stand-out search soonest."""


def find_backgrounds(boxes: Boxes) -> Backgrounds:
    """Find the background of each of (p, 4) boxes."""
    sets = _background_sets(np.ascontiguousarray(boxes.T, np.int64))
    sizes = np.bitwise_count(sets).sum(axis=1, dtype=np.int64)
    order = np.argsort(sizes, kind="stable")
    covers = [np.empty(0, np.uint16)] * len(boxes)
    for position, k in enumerate(order):
        covers[k] = _cover(sets, sizes, k, order[:position])
    members = _list_members(sets, np.argsort(-_count_containing(sets), kind="stable"), sizes.sum())
    source_starts = _starts([len(cover) for cover in covers])
    return Backgrounds(
        order.astype(np.uint16), source_starts, np.concatenate(covers), _starts(sizes), members
    )


def _starts(lengths: ArrayLike) -> NDArray[np.uint32]:
    return np.append(0, np.cumsum(lengths)).astype(np.uint32)


@kernel()
def _background_sets(corners: Indices) -> Bits:
    """Row k is the background of box k, as a set of bits."""
    x0, y0, x1, y1 = corners[0], corners[1], corners[2], corners[3]
    count = len(x0)
    sets = np.zeros((count, -(-count // 64)), np.uint64)
    for k in range(count):
        # The method measures between the centres of the outermost pixels.
        area = (x1[k] - x0[k] - 1) * (y1[k] - y0[k] - 1)
        for j in range(count):
            if (x1[j] - x0[j] - 1) * (y1[j] - y0[j] - 1) > _GROWTH * area:
                width = max(min(x1[k], x1[j]) - max(x0[k], x0[j]) - 1, 0)
                height = max(min(y1[k], y1[j]) - max(y0[k], y0[j]) - 1, 0)
                sets[k, j // 64] |= np.uint64(width * height > _OVERLAP * area) << np.uint64(j % 64)
    return sets


@kernel()
def _cover(sets: Bits, sizes: Indices, k: int, smaller: Indices) -> NDArray[np.uint16]:
    """Cover set k greedily with those of `smaller` that lie inside it, then list the boxes that are left."""
    inside = [j for j in smaller[::-1] if _is_subset(sets, j, k)]
    # A set's gain only falls, so its last value is an upper bound (lazy greedy set cover).
    gains = [sizes[j] for j in inside]
    missing, sources = sets[k].copy(), []
    while True:
        best, best_gain = -1, 1
        for i, j in enumerate(inside):
            if gains[i] > best_gain:
                gains[i] = _count_shared(sets[j], missing)
                if gains[i] > best_gain:
                    best, best_gain = j, gains[i]
        if best < 0:
            break
        sources.append(len(sets) + best)
        for word in range(len(missing)):
            missing[word] &= ~sets[best, word]
    for j in range(len(sets)):
        if _holds(missing, j):
            sources.append(j)
    return np.array(sources, np.uint16)


@kernel()
def _count_containing(sets: Bits) -> Indices:
    counts = np.zeros(len(sets), np.int64)
    for bits in sets:
        for j in range(len(sets)):
            counts[j] += _holds(bits, j)
    return counts


@kernel()
def _list_members(sets: Bits, order: Indices, total: int) -> NDArray[np.uint16]:
    members = np.empty(total + 1, np.uint16)
    end = 0
    for bits in sets:
        for j in order:
            members[end] = j
            end += _holds(bits, j)
    return members[:total]


@kernel()
def _holds(bits: Bits, j: int) -> bool:
    return bool(bits[j // 64] >> np.uint64(j % 64) & np.uint64(1))


@kernel(forceinline=True)
def _is_subset(sets: Bits, inner: int, outer: int) -> bool:
    word = 0
    while word < sets.shape[1] and not sets[inner, word] & ~sets[outer, word]:
        word += 1
    return bool(word == sets.shape[1])


@kernel(forceinline=True)
def _count_shared(first: Bits, second: Bits) -> int:
    count = 0
    for word in range(len(first)):
        bits = first[word] & second[word]
        while bits:  # LLVM turns this loop into one instruction
            bits &= bits - np.uint64(1)
            count += 1
    return count
