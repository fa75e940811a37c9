"""How good the model's boxes are: the user corrects a random sample of the images that are untouched.

The boxes are recorded as the check begins. No refit learns from its images until it is ended.
"""

import json
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from uod_ray.app.work.database import Work
from uod_ray.app.work.intervals import Estimate, estimate_share
from uod_ray.app.work.records import DONE, TOUCHED, as_corners, by_image, classes, shapes, shapes_in
from uod_ray.arrays import Indices
from uod_ray.boxes import MIN_IOU, box_iou
from uod_ray.errors import InputError
from uod_ray.formats.images.regions import Rectangle

_POPULATION = "check population"
_UNTOUCHED = f"FROM images WHERE is_present AND problem IS NULL AND id NOT IN ({TOUCHED})"

Labelled = tuple[Rectangle, str]


class Figures(NamedTuple):
    name: str | None
    """None for all classes together."""
    found: int
    objects: int
    precision: Estimate | None
    recall: Estimate | None


class Check(NamedTuple):
    images: list[int]
    done: int
    """So many of the first images are done. One that is done out of turn might have been picked."""
    population: int
    figures: list[Figures]


def candidates(work: Work) -> list[int]:
    """The untouched images that a model has seen. It takes them in a random order."""
    return work.column(f"SELECT id {_UNTOUCHED} AND lessons IS NOT NULL ORDER BY draw")


def begin_check(work: Work, count: int, seed: int | None) -> None:
    with work.writing():
        if not (pool := candidates(work)):
            raise InputError("a check needs images that the model has seen, and that you have not touched")
        work.run("DELETE FROM checks")
        for position, image in enumerate(np.random.default_rng(seed).permutation(pool)[:count].tolist()):
            found = [(shape.box, shape.kind) for shape in shapes_in(work, image) if shape.verdict == "sure"]
            work.run("INSERT INTO checks VALUES (?, ?, ?)", image, position, json.dumps(found))
        work.note(_POPULATION, work.value(f"SELECT count(*) {_UNTOUCHED}"))


def end_check(work: Work) -> None:
    work.run("DELETE FROM checks")


def read_check(work: Work) -> Check | None:
    with work.reading():
        rows = work.rows(
            "SELECT image, found FROM checks JOIN images ON id = image WHERE is_present ORDER BY position"
        )
        if not rows:
            return None
        done, population, kinds = set(work.column(DONE)), work.fact(_POPULATION), classes(work)
        meant = dict(map(tuple, work.rows("SELECT id, kind FROM kinds")))
        right = by_image(
            shapes(work, "decisions", "verdict = 'right' AND image IN (SELECT image FROM checks)")
        )
    checked = list(takewhile(lambda row: row["image"] in done, rows))
    counts = np.zeros((len(checked), len(kinds), 3), np.int64)
    for at, (image, stored) in enumerate(checked):
        found = [(box, meant[kind]) for box, kind in json.loads(stored) if kind in meant]
        truth = [(shape.box, shape.kind) for shape in right.get(image, ())]
        counts[at] = tally(found, truth, [kind.id for kind in kinds])
    figures = [_figures(None, counts.sum(axis=1), population)]
    figures += [
        _figures(kind.name, counts[:, at], population) for at, kind in enumerate(kinds) if counts[:, at].any()
    ]
    return Check([row["image"] for row in rows], len(checked), population, figures)


def tally(
    found: Sequence[Labelled], truth: Sequence[Labelled], kinds: Sequence[str], least_iou: float = MIN_IOU
) -> Indices:
    """(kinds, 3): the hits, the found boxes and the true ones. A true box is hit at most once."""
    counts = np.zeros((len(kinds), 3), np.int64)
    for at, kind in enumerate(kinds):
        ours, theirs = (as_corners([box for box, own in side if own == kind]) for side in (found, truth))
        fits = box_iou(ours, theirs) >= least_iou
        counts[at] = fits[linear_sum_assignment(fits, maximize=True)].sum(), len(ours), len(theirs)
    return counts


def _figures(name: str | None, counts: Indices, population: int) -> Figures:
    hits, found, objects = counts.T
    precision, recall = (estimate_share(hits, totals, population) for totals in (found, objects))
    return Figures(name, int(found.sum()), int(objects.sum()), precision, recall)
