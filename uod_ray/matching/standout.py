"""The exact top-k stand-out scores (Vo et al., CVPR 2019), by branch and bound.

A match's stand-out score is its score minus the best score between its two boxes' backgrounds. It is at
most the match's score, which prunes most matches. The best score between two large backgrounds is nearly
always one of the pair's top matches, and is found by intersecting bitsets. Other searches exit early.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from uod_ray.arrays import Flags, Floats, Indices
from uod_ray.jit import kernel
from uod_ray.matching.backgrounds import Backgrounds, Bits
from uod_ray.matching.hough import Matches
from uod_ray.matching.scratch import Scratch

Entries = tuple[NDArray[np.uint16], NDArray[np.uint16], Floats]
"""The rows, columns and values of some entries of a matrix."""

_TOP_MATCHES = 2048
_WORDS = _TOP_MATCHES // 64
_SAMPLING = 64  # one score in this many is enough to estimate the least top match's


class _TopMatches(NamedTuple):
    """The matches of highest score. Bit i of a set stands for the i-th."""

    scores: Floats
    """Descending."""
    row_sets: Bits
    """For each box of a, the bitset of top matches whose row is in its background."""
    column_sets: Bits


class _DenseRows(NamedTuple):
    """A dense copy of `Matches`. Each row is filled when it is first needed."""

    scores: Floats
    """(p_a, p_b)"""
    peaks: Floats
    """(p_a,) each row's largest score, or 0."""
    written: Flags


def top_standout(
    matches: Matches, rows: Backgrounds, columns: Backgrounds, entries: int, scratch: Scratch
) -> Entries:
    """The `entries` largest positive stand-out scores, largest first; equal ones by row, then column."""
    height, width = len(rows.order), len(columns.order)
    values = scratch.array("dense rows", np.float32, height * width).reshape(height, width)
    dense = _DenseRows(values, _peaks(matches, height), np.zeros(height, np.bool_))
    top = _find_top_matches(matches, rows, columns, scratch)
    return _ranked(_best_keys(matches, rows, columns, entries, top, dense))


@kernel()
def _key(row: int, column: int, score: np.float32) -> np.int64:
    """An entry as one integer, larger for a better one: the bits of positive floats keep their order."""
    place = np.int64(row) << 16 | np.int64(column)
    return np.int64(np.float32(score).view(np.int32)) << 32 | (place ^ 0xFFFFFFFF)


def _ranked(keys: Indices) -> Entries:
    """The entries that `keys` stand for, best first."""
    keys = np.sort(keys)[::-1]
    scores = (keys >> 32).astype(np.int32).view(np.float32)
    return (~keys >> 16).astype(np.uint16), (~keys).astype(np.uint16), scores


def _find_top_matches(
    matches: Matches, rows: Backgrounds, columns: Backgrounds, scratch: Scratch
) -> _TopMatches:
    sample = np.sort(matches.scores[::_SAMPLING])[::-1]
    least = sample[_TOP_MATCHES // _SAMPLING] if len(sample) > _TOP_MATCHES // _SAMPLING else 0
    keys = _keys_at(matches, np.flatnonzero(matches.scores >= least))
    top_rows, top_columns, scores = _ranked(np.sort(keys)[-_TOP_MATCHES:])

    def background_sets(name: str, boxes: NDArray[np.uint16], backgrounds: Backgrounds) -> Bits:
        count = len(backgrounds.order)
        sets = scratch.array(name, np.uint64, 2 * count * _WORDS).reshape(-1, _WORDS)
        sets.fill(0)
        _unite_sources(boxes, backgrounds, sets)
        return sets[count:]

    return _TopMatches(
        scores,
        background_sets("row sets", top_rows, rows),
        background_sets("column sets", top_columns, columns),
    )


@kernel()
def _keys_at(matches: Matches, positions: Indices) -> Indices:
    """The keys of the matches at ascending `positions`."""
    keys = np.empty(len(positions), np.int64)
    row = 0
    for i, position in enumerate(positions):
        while matches.starts[row + 1] <= position:
            row += 1
        keys[i] = _key(row, matches.columns[position], matches.scores[position])
    return keys


@kernel()
def _unite_sources(boxes: NDArray[np.uint16], backgrounds: Backgrounds, sets: Bits) -> None:
    """Give each source of `backgrounds` the set of those positions in `boxes` whose box it holds."""
    order, starts, sources = backgrounds.order, backgrounds.source_starts, backgrounds.sources
    for i, box in enumerate(boxes):
        sets[box, i // 64] |= np.uint64(1) << np.uint64(i % 64)
    union = np.empty(sets.shape[1], np.uint64)
    for k in order:
        union[:] = 0
        for i in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            source = sources[i]
            for word in range(len(union)):
                union[word] |= sets[source, word]
        for word in range(len(union)):
            sets[len(order) + k, word] = union[word]


@kernel()
def _best_keys(
    matches: Matches,
    rows: Backgrounds,
    columns: Backgrounds,
    entries: int,
    top: _TopMatches,
    dense: _DenseRows,
) -> Indices:
    """The keys of the `entries` best stand-out scores, in any order."""
    best = [np.int64(0)]  # a heap, begun with a key below all real ones
    floor = np.float32(0)  # the least score in it, once it is full
    candidates = np.empty(len(columns.order), np.uint32)
    # Boxes with small backgrounds come first. They stand out most, so the floor rises early.
    for k in rows.order:
        if dense.peaks[k] < floor or dense.peaks[k] == 0:
            continue
        found = np.uint64(0)
        for i in range(np.uint64(matches.starts[k]), np.uint64(matches.starts[k + 1])):
            candidates[found] = i
            found += np.uint64(matches.scores[i] >= floor)
        for i in range(found):
            m, score = matches.columns[candidates[i]], matches.scores[candidates[i]]
            place = _first_top_match(top, k, m)
            if place >= 0:
                standout = score - top.scores[place]
            else:
                standout = _search(score, floor, _members(rows, k), _members(columns, m), matches, dense)
            if standout > 0 and standout >= floor:
                if len(best) < entries:
                    heapq.heappush(best, _key(k, m, standout))
                else:
                    heapq.heappushpop(best, _key(k, m, standout))
                    floor = np.int32(best[0] >> 32).view(np.float32)
    return np.array([key for key in best if key])


@kernel(forceinline=True)
def _first_top_match(top: _TopMatches, k: int, m: int) -> int:
    """The best top match between the backgrounds of row k and column m, or -1."""
    for word in range(_WORDS):
        shared = top.row_sets[k, word] & top.column_sets[m, word]
        if shared:
            return 64 * word + int(np.int64(trailing_zeros(shared)))
    return -1


@kernel(inline="always")
def _members(backgrounds: Backgrounds, box: int) -> NDArray[np.uint16]:
    return backgrounds.members[backgrounds.member_starts[box] : backgrounds.member_starts[box + 1]]


@kernel(forceinline=True)
def _search(
    score: np.float32,
    floor: np.float32,
    rows: NDArray[np.uint16],
    columns: NDArray[np.uint16],
    matches: Matches,
    dense: _DenseRows,
) -> np.float32:
    """Subtract the best score in `rows` x `columns`, or an earlier one that takes `score` below `floor`."""
    best = np.float32(0)
    if len(columns) == 0:
        return score
    for k in rows:
        if dense.peaks[k] > best:
            if not dense.written[k]:
                _write_row(matches, k, dense)
            for m in columns:
                best = max(best, dense.scores[k, m])
            if score - best < floor:
                break
    return score - best


@kernel()
def _write_row(matches: Matches, k: int, dense: _DenseRows) -> None:
    dense.scores[k] = 0
    for i in range(np.uint64(matches.starts[k]), np.uint64(matches.starts[k + 1])):
        dense.scores[k, matches.columns[i]] = matches.scores[i]
    dense.written[k] = True


@kernel()
def _peaks(matches: Matches, count: int) -> Floats:
    # As integers, non-negative floats keep their order, and their maximum vectorises.
    scores, peaks = matches.scores.view(np.int32), np.zeros(count, np.int32)
    for k in range(len(matches.starts) - 1):
        peak = np.int32(0)
        for i in range(np.uint64(matches.starts[k]), np.uint64(matches.starts[k + 1])):
            peak = max(peak, scores[i])
        peaks[k] = peak
    return peaks.view(np.float32)
