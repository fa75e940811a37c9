"""Exact nearest neighbours by cosine, in pieces that stay in the cache."""

from collections.abc import Iterable

import numpy as np

from uod_ray.arrays import Codes, Floats, Indices

_ROWS_AT_ONCE = 256


def most_similar(query: Codes, pieces: Iterable[Codes], count: int) -> tuple[Indices, Floats]:
    """The numbers of up to `count` of the pieces' rows, best first, and their cosines with `query`."""
    direction, parts = query.astype(np.float32), [np.zeros(0, np.float32)]
    for piece in pieces:
        for start in range(0, len(piece), _ROWS_AT_ONCE):
            rows = piece[start : start + _ROWS_AT_ONCE].astype(np.float32)
            parts.append(rows @ direction / np.sqrt(np.vecdot(rows, rows).clip(1)))
    cosines = (np.concatenate(parts) / max(float(np.linalg.norm(direction)), 1)).clip(-1, 1)
    least = np.partition(cosines, -count)[-count] if count < len(cosines) else -1
    candidates = np.flatnonzero(cosines >= least)
    best = candidates[np.argsort(-cosines[candidates], kind="stable")[:count]]
    return best, cosines[best]
