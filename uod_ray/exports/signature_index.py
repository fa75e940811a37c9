"""Finds the signatures that are close to a given one, in any orientation, without comparing it with all.

This is locality-sensitive hashing (Charikar, 2002), with sorted codes in place of buckets: a code has a bit
for each of some random hyperplanes, and close signatures are neighbours in the order of their codes.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Floats, Indices
from uod_ray.exports.sketch import orientations

_TABLES = 8
_BITS = 32
_NEIGHBOURS = np.arange(-2, 2)
_ROWS_AT_ONCE = 2**13
_UNIT = 2**15 - 1

Packed = NDArray[np.int16]


def pack(signatures: Floats) -> Packed:
    return np.rint(signatures * _UNIT).astype(np.int16)


class SignatureIndex:
    """Takes 72 bytes for each of its (n, d) signatures, beside their own."""

    def __init__(self, signatures: Packed) -> None:
        self._signatures = signatures
        self._tables = [_Sorting(signatures, np.random.default_rng(seed)) for seed in range(_TABLES)]

    def search(self, queries: Floats) -> Iterator[tuple[Indices, Floats]]:
        """Several sets of candidates for (q, d) queries: their (q, k) positions, and their correlations."""
        turned = (queries / _UNIT) @ orientations()
        for table in self._tables:
            positions, turns = table.candidates(queries)
            ours = turned[turns, np.arange(len(queries))[:, None]]
            yield positions, np.einsum("qkd,qkd->qk", ours, self._signatures[positions].astype(np.float32))


class _Sorting:
    """The signatures in the order of their codes. Each is first turned so as to face a random direction."""

    def __init__(self, signatures: Packed, rng: np.random.Generator) -> None:
        size, turns = signatures.shape[1], orientations()
        self._directions = (turns @ rng.standard_normal(size, np.float32)).T
        self._planes = np.hstack(list(turns @ rng.standard_normal((size, _BITS), np.float32)))
        # Turning by `_between[a, b]` is turning by a, and then undoing b.
        probes = np.arange(size) @ turns
        self._between = (probes @ turns.transpose(0, 2, 1) @ probes.T).argmax(axis=2).T
        starts = range(0, len(signatures), _ROWS_AT_ONCE)
        hashed = [self._hash(signatures[at : at + _ROWS_AT_ONCE].astype(np.float32)) for at in starts]
        codes, self._turns = map(np.concatenate, zip(*hashed, strict=True))
        self._order = np.argsort(codes, kind="stable").astype(np.int32)
        self._codes = codes[self._order]

    def candidates(self, queries: Floats) -> tuple[Indices, Indices]:
        """(q, k): the positions of the nearest codes, and the orientation in which the query meets each."""
        codes, turns = self._hash(queries)
        places = np.searchsorted(self._codes, codes)[:, None] + _NEIGHBOURS
        positions = self._order[places.clip(0, len(self._order) - 1)].astype(np.int64)
        return positions, self._between[turns[:, None], self._turns[positions]]

    def _hash(self, signatures: Floats) -> tuple[NDArray[np.uint32], NDArray[np.uint8]]:
        turns = (signatures @ self._directions).argmax(axis=1)
        sides = (signatures @ self._planes).reshape(len(turns), -1, _BITS)[np.arange(len(turns)), turns]
        return np.packbits(sides > 0, axis=1).view(">u4")[:, 0].astype(np.uint32), turns.astype(np.uint8)
