"""Which images to label next: unseen kinds of scene, rare classes and likely mistakes, in turn."""

from collections import Counter
from collections.abc import Collection
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import DONE, as_vectors, classes
from uod_ray.arrays import unit

_CANDIDATES = 1000
_MIDDLE_SCORE = 0.45
_LEAST_SCORE = 0.2
_RARE = 0.5
"""A class is rare if it has less than this share of the boxes of the average class."""


class Advice(NamedTuple):
    image: int
    reason: str


def advise(work: Work, count: int, passed: Collection[int] = ()) -> list[Advice]:
    """Up to `count` images that are neither done, nor `passed` over, nor part of the check."""
    with work.reading():
        candidates = work.rows(
            f"SELECT id, scene FROM images WHERE is_present AND problem IS NULL AND id NOT IN ({DONE}) "
            "AND id NOT IN (SELECT image FROM checks) ORDER BY scene IS NULL, draw LIMIT ?",
            _CANDIDATES + len(passed),
        )
        scenes = {image: scene for image, scene in candidates if image not in passed}
        done = work.column(f"SELECT scene FROM images WHERE id IN ({DONE})")
        known = done + [scene for image, scene in candidates if image in passed]
        lists = [
            [Advice(image, "a new kind of scene") for image in _new_scenes(scenes, known, count)],
            [each for each in _with_rare_classes(work) if each.image in scenes][:count],
            [Advice(image, "likely mistakes") for image in _doubtful(work) if image in scenes][:count],
        ]
    turn = len(done) % len(lists)
    mixed = [each for row in zip_longest(*lists[turn:], *lists[:turn]) for each in row if each]
    reasons: dict[int, str] = {}
    for image, reason in (*mixed, *(Advice(image, "a random pick") for image in list(scenes)[:count])):
        reasons.setdefault(image, reason)
    return [Advice(*each) for each in reasons.items()][:count]


def _new_scenes(scenes: dict[int, bytes | None], done: list[bytes | None], count: int) -> list[int]:
    """Greedy facility location: each pick stands for the most images that no done one is like."""
    described, known = {image: blob for image, blob in scenes.items() if blob}, list(filter(None, done))
    if len(described) < 2 or not known:
        return []
    vectors = as_vectors([*described.values(), *known])
    vectors = unit(vectors - vectors.mean(axis=0))
    likeness = np.maximum(vectors @ vectors[: len(described)].T, 0)
    among, covered = likeness[: len(described)], likeness[len(described) :].max(axis=0)
    picks = []
    for _ in range(min(count, len(described))):
        picks.append(int(np.maximum(among - covered, 0).sum(axis=1).argmax()))
        covered = np.maximum(covered, among[picks[-1]])
    return [list(described)[at] for at in picks]


def _with_rare_classes(work: Work) -> list[Advice]:
    counts = Counter(
        dict(map(tuple, work.rows("SELECT kind, count(*) FROM decisions WHERE verdict = 'right' GROUP BY 1")))
    )
    names = {kind.id: kind.name for kind in classes(work)}
    query = "SELECT image FROM open_suggestions WHERE kind = ? AND score >= ? ORDER BY score DESC LIMIT 20"
    return [
        Advice(image, f"a rare class: {names[kind]}")
        for kind, count in reversed(counts.most_common())
        if count < _RARE * counts.total() / len(counts)
        for image in work.column(query, kind, _LEAST_SCORE)
    ]


def _doubtful(work: Work) -> list[int]:
    """By their number of boxes with a middling score."""
    return work.column(
        "SELECT image FROM open_suggestions WHERE NOT is_group AND abs(score - ?1) < ?1 - ?2 GROUP BY image "
        "ORDER BY sum(?1 - ?2 - abs(score - ?1)) DESC LIMIT ?3",
        *(_MIDDLE_SCORE, _LEAST_SCORE, _CANDIDATES),
    )
