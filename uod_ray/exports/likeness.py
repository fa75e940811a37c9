"""Which images show the same scene: copies of one picture, and the frames of one camera."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import islice
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from uod_ray.arrays import Flags, Floats, Indices
from uod_ray.exports import sketch
from uod_ray.exports.signature_index import Packed, SignatureIndex, pack
from uod_ray.exports.sketch import Sketches
from uod_ray.progress import Progress

_COPY_CORRELATION = 0.88
_NEXT_FRAME_CORRELATION = 0.6
_UNCHANGED_LEVELS = 4
_LAGS = (1, 2, 3)
"""A frame is compared with so many before it, so that one odd frame does not end a sequence."""
_IMAGES_AT_ONCE = 64
_SKETCH_SHAPE = (2, sketch.SIDE, sketch.SIDE)


class Likeness(NamedTuple):
    """Each field has a value for each image. A distance is 1 less the correlation of two signatures."""

    pictures: Indices
    """A label that exact copies share."""
    scenes: Indices
    """A label that near-copies share, by single linkage."""
    takes: Indices
    """A label that consecutive images of a sequence share for as long as the camera seems not to move."""
    best_match: Indices
    """The closest near-copy in another take, or the image itself."""
    match_distance: Floats
    step_distance: Floats
    """To the image before, or 1 for the first of a sequence."""
    far_distance: Floats
    """To the image half its sequence away."""


def compare(sketches: Iterable[Sketches], sequences: Indices) -> Likeness:
    """`sequences` has each image's label, in ascending order. Within a sequence, images are in time order."""
    positions = np.arange(len(sequences))
    # Sketches are needed twice, and take 2 kB each: too much to hold for millions of images.
    with TemporaryFile() as kept:
        pictures, signatures, steps = _first_look(sketches, sequences, kept)
        takes = join(positions, *steps)
        kept.seek(0)
        scenes, best_match, match_distance = _find_copies(kept, signatures, takes)
    firsts = np.searchsorted(sequences, sequences)
    lengths = np.bincount(sequences)[sequences]
    halfway = np.asarray(firsts + (positions - firsts + lengths // 2) % lengths, np.int64)
    return Likeness(
        pictures=pictures,
        scenes=join(scenes, positions, first_of(pictures)),
        takes=takes,
        best_match=best_match,
        match_distance=match_distance,
        step_distance=np.where(positions == firsts, 1, _distances(signatures, np.roll(positions, 1))),
        far_distance=_distances(signatures, halfway),
    )


def join(labels: Indices, these: Indices, those: Indices) -> Indices:
    """The labels, with those of the images `these[i]` and `those[i]` made one."""
    count = len(labels)
    links = coo_array((np.ones(len(these), bool), (labels[these], labels[those])), (count, count))
    return np.asarray(connected_components(links, directed=False)[1][labels], np.int64)


def first_of(labels: Indices) -> Indices:
    """For each image, the first that has its label."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(firsts[inverse], np.int64)


def _first_look(
    sketches: Iterable[Sketches], sequences: Indices, kept: IO[bytes]
) -> tuple[Indices, Packed, Indices]:
    """Labels of exact copies, the signatures, and (2, k) pairs of frames that follow each other."""
    digests = np.empty(len(sequences), "S12")
    signatures = np.empty((len(sequences), sketch.FREQUENCIES**2), np.int16)
    steps, window, end = [], np.empty((0, *_SKETCH_SHAPE), np.uint8), 0
    for batch in _batches(iter(sketches)):
        start, end = end, end + len(batch)
        kept.write(batch.tobytes())
        digests[start:end] = [hashlib.blake2b(each.tobytes(), digest_size=12).digest() for each in batch]
        window = np.concatenate([window[-max(_LAGS) :], batch])
        positions, recent = np.arange(end - len(window), end), sketch.signatures(window)
        signatures[positions] = pack(recent)
        for lag in _LAGS:
            earlier, later = positions[:-lag], positions[lag:]
            correlate = (recent[:-lag] * recent[lag:]).sum(axis=1) >= _NEXT_FRAME_CORRELATION
            follows = correlate | _are_mostly_unchanged(window[:-lag], window[lag:])
            steps.append(np.array([earlier, later])[:, follows & (sequences[earlier] == sequences[later])])
    return np.unique(digests, return_inverse=True)[1], signatures, np.hstack(steps)


def _batches(sketches: Iterator[Sketches]) -> Iterator[Sketches]:
    while batch := list(islice(sketches, _IMAGES_AT_ONCE)):
        yield np.array(batch)


def _are_mostly_unchanged(before: Sketches, after: Sketches) -> Flags:
    """Whether most pixels stay as they were, but for a change of brightness that all share."""
    change = (after[:, 0].astype(np.float32) - before[:, 0]).reshape(len(after), sketch.SIDE**2)
    change -= np.median(change, axis=1, keepdims=True)
    return np.asarray((np.abs(change) <= _UNCHANGED_LEVELS).mean(axis=1) > 0.5)


def _find_copies(kept: IO[bytes], signatures: Packed, takes: Indices) -> tuple[Indices, Indices, Floats]:
    """The `scenes`, `best_match` and `match_distance` of the sketches in `kept`."""
    count, index = len(signatures), SignatureIndex(signatures)
    scenes, best_match, best = np.arange(count), np.arange(count), np.zeros(count, np.float32)
    links: list[Indices] = []
    with Progress("comparing images", count) as progress:
        for start in range(0, count, _IMAGES_AT_ONCE):
            batch = np.frombuffer(kept.read(_IMAGES_AT_ONCE * int(np.prod(_SKETCH_SHAPE))), np.uint8)
            these, those, correlations = _matches(index, batch.reshape(-1, *_SKETCH_SHAPE), start)
            links.append(np.array([these, those])[:, scenes[these] != scenes[those]])
            # Joining takes time in proportion to all images, so it waits for as many links.
            if sum(some.shape[1] for some in links) > count or start + _IMAGES_AT_ONCE >= count:
                scenes, links = join(scenes, *np.hstack(links)), []
            crosses = takes[these] != takes[those]
            for ours, theirs in ((these, those), (those, these)):
                np.maximum.at(best, ours[crosses], correlations[crosses])
                wins = crosses & (correlations == best[ours])
                best_match[ours[wins]] = theirs[wins]
            progress.advance(min(_IMAGES_AT_ONCE, count - start))
    return scenes, best_match, 1 - best


def _matches(index: SignatureIndex, sketches: Sketches, start: int) -> tuple[Indices, Indices, Floats]:
    """Images from `start` on, the near-copies of which they hold all or a crop, and the correlations."""
    queries = sketch.crop_signatures(sketches)
    found = []
    for positions, correlations in index.search(queries.reshape(-1, queries.shape[2])):
        rows, columns = np.nonzero(correlations >= _COPY_CORRELATION)
        found.append(
            (start + rows // queries.shape[1], positions[rows, columns], correlations[rows, columns])
        )
    these, those, values = map(np.concatenate, zip(*found, strict=True))
    return these, those, values


def _distances(signatures: Packed, others: Indices) -> Floats:
    products = np.einsum("nd,nd->n", signatures, signatures[others], dtype=np.int32)
    squares = np.einsum("nd,nd->n", signatures, signatures, dtype=np.int32).astype(np.float64)
    return np.asarray(1 - products / np.sqrt(squares * squares[others]), np.float32)
