"""The data of the object discovery problem (Vo et al., CVPR 2019, section 2.1): sparse matrices S_ij.

Each pair of images has its scores as COO triplets, and the pairs lie end to end like the rows of CSR.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Flags, Floats, Indices

_BATCH_SCORES = 2**20


class Packed(NamedTuple):
    """The fields of a `Problem` as read-only views, in the one form that kernels are compiled for."""

    offsets: Indices
    pairs: Indices
    directions: Flags
    starts: Indices
    rows: NDArray[np.uint16]
    columns: NDArray[np.uint16]
    scores: Floats


def read_only(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    """A view that cannot be written to, so that shared and private arrays need one compilation."""
    view: NDArray[Any] = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Problem:
    """The matrices S_ij of n images and P unordered pairs, at 8 bytes for each of T stored scores.

    The paper's x is one vector over all regions, and its e is (P, 2), laid out like `directions`.
    """

    offsets: Indices
    """(n + 1,). Image i owns the regions `offsets[i]:offsets[i + 1]` of x, at least one."""
    pairs: Indices
    """(P, 2). The images i < j of each pair, in lexicographic order."""
    directions: Flags
    """(P, 2). Whether e_ij exists (j is a candidate neighbour of i), and whether e_ji does."""
    starts: Indices
    """(P + 1,). Pair p owns the scores `starts[p]:starts[p + 1]`, perhaps none, largest first."""
    rows: NDArray[np.uint16]
    """(T,). The region of image i, counted within that image."""
    columns: NDArray[np.uint16]
    """(T,). The region of image j, counted within that image."""
    scores: Floats
    """(T,). Positive."""

    @property
    def images(self) -> int:
        return len(self.offsets) - 1

    @property
    def regions(self) -> int:
        return int(self.offsets[-1])

    def terms(self, entries: int | None = None) -> int:
        """The number of cubic terms: one for each direction of each pair's leading `entries` scores."""
        return int(np.diff(self.starts).clip(0, entries) @ self.directions.sum(axis=1))

    def normalize(self) -> None:
        """Divide each pair's scores, in place, by the product of both images' numbers of regions."""
        sizes = np.diff(self.offsets)
        borders = np.flatnonzero(np.diff(self.starts[:-1] // _BATCH_SCORES, prepend=-1))
        for first, last in itertools.pairwise([*borders, len(self.pairs)]):
            matches = sizes[self.pairs[first:last]].prod(axis=1).astype(np.float32)
            starts = self.starts[first : last + 1]
            self.scores[starts[0] : starts[-1]] /= np.repeat(matches, np.diff(starts))

    def packed(self) -> Packed:
        return Packed(
            read_only(self.offsets, np.int64),
            read_only(self.pairs, np.int64),
            read_only(self.directions, np.bool_),
            read_only(self.starts, np.int64),
            read_only(self.rows, np.uint16),
            read_only(self.columns, np.uint16),
            read_only(self.scores, np.float32),
        )

    def check_shapes(self, x: NDArray[Any], e: NDArray[Any]) -> None:
        """Refuse variables that kernels, which check no bounds, would read past the end of."""
        if x.shape != (self.regions,) or e.shape != self.directions.shape:
            expected = f"({self.regions},) and {self.directions.shape}"
            raise ValueError(f"x and e must have the shapes {expected}, not {x.shape} and {e.shape}")
