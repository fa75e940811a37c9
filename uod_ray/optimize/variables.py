"""The variables and cardinality constraints of the relaxation (Vo et al., CVPR 2019, section 2.2).

The paper's x and e form one vector z in [0, 1], of 2n blocks: each image's regions, then each image's
edges. A block of regions sums to at most nu, and a block of edges to at most tau.
"""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, Indices
from uod_ray.jit import kernel


class Variables(NamedTuple):
    """The layout of z for n images and P pairs."""

    edges: Indices
    """(P, 2). The place in z of each direction's edge, or -1."""
    blocks: Indices
    """(2n + 1,). Block b is `z[blocks[b]:blocks[b + 1]]`, perhaps empty."""
    limits: Doubles
    """(2n,). The right-hand sides of the cardinality constraints: nu, then tau."""

    @property
    def size(self) -> int:
        return int(self.blocks[-1])

    @property
    def offsets(self) -> Indices:
        """(n + 1,). The borders of the blocks of regions."""
        return self.blocks[: len(self.limits) // 2 + 1]

    @property
    def regions(self) -> int:
        return int(self.offsets[-1])

    def spread(self, per_block: Doubles) -> Doubles:
        """Give each variable its block's number."""
        return np.repeat(per_block, np.diff(self.blocks))

    def split(self, z: Floats) -> tuple[Floats, Floats]:
        """The paper's x and e (P, 2)."""
        return z[: self.regions], np.where(self.edges < 0, np.float32(0), z[self.edges])

    def sums(self, z: Floats | Doubles | Flags) -> Doubles:
        """The sum of each block."""
        return _block_sums(self.blocks, z.astype(np.float64, copy=False))

    def feasible(self, z: Floats) -> Floats:
        """Scale down the blocks that exceed their limits."""
        factors = self.spread(self.limits / np.maximum(self.sums(z), self.limits))
        return np.multiply(z, factors, out=factors).astype(np.float32)

    def linear_maximum(self, gains: Doubles) -> float:
        """The largest `gains @ z` of any feasible z, for gains that are not negative."""
        return _sum_of_top_k(self.blocks, self.limits, gains)


def number_variables(offsets: Indices, pairs: Indices, directions: Flags, nu: int, tau: int) -> Variables:
    """Lay out z. The first three arguments are those of a `Problem`."""
    images, owners = len(offsets) - 1, pairs[directions]
    places = np.empty(len(owners), np.int64)
    places[np.argsort(owners, kind="stable")] = np.arange(offsets[-1], offsets[-1] + len(owners))
    edges = np.full(pairs.shape, -1, np.int64)
    edges[directions] = places
    blocks = np.concatenate([offsets, offsets[-1] + np.cumsum(np.bincount(owners, minlength=images))])
    return Variables(edges, blocks, np.repeat([float(nu), float(tau)], images))


@kernel()
def _block_sums(blocks: Indices, z: Doubles) -> Doubles:
    sums = np.zeros(len(blocks) - 1)
    for block in range(len(sums)):
        for place in range(blocks[block], blocks[block + 1]):
            sums[block] += z[place]
    return sums


@kernel()
def _sum_of_top_k(blocks: Indices, limits: Doubles, gains: Doubles) -> float:
    total = 0.0
    for block in range(len(limits)):
        top = np.zeros(int(limits[block]))  # ascending, kept by insertion
        for gain in gains[blocks[block] : blocks[block + 1]]:
            if gain > top[0]:
                place = 1
                while place < len(top) and top[place] < gain:
                    top[place - 1] = top[place]
                    place += 1
                top[place - 1] = gain
        for gain in top:
            total += gain
    return total
