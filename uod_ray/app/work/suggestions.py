"""A model's boxes enter the database here. None may stand where the user has decided."""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import Progress, Shape, as_corners, corners, progress_of, shapes
from uod_ray.arrays import Doubles, Flags
from uod_ray.boxes import box_ioa, box_iou
from uod_ray.formats.images.regions import Rectangle

MODEL_PREFIX = "m"
"""Of a suggestion's id. The user's decision on it takes the same id."""
_SAME_OBJECT = 0.45
_SAME_BOX = 0.6
"""A rejected box may only have been too loose, so its object can be suggested again with another."""
_PART = 0.9


class Suggestion(NamedTuple):
    box: Rectangle
    kind: str
    mask: str | None
    score: float
    is_sure: bool


def replace_suggestions(work: Work, image: int, found: Sequence[Suggestion], is_from_job: bool) -> None:
    """A box that was there before keeps its id, so that an open page still knows it."""
    origin = "image = ? AND is_from_job = ?"
    with work.writing():
        before = work.rows(f"SELECT x0, y0, x1, y1, id FROM suggestions WHERE {origin}", image, is_from_job)
        ids = {row[:4]: row[4] for row in before}
        work.run(f"DELETE FROM suggestions WHERE {origin}", image, is_from_job)
        work.run_many(
            "INSERT INTO suggestions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)",
            [(ids.pop(box, None) or _new_id(), image, *box, *rest, is_from_job) for box, *rest in found],
        )
        settle(work, [image])


def settle(work: Work, images: Iterable[int]) -> None:
    """Note anew which suggestions in these images the user's decisions have answered."""
    for image in images:
        rows = work.rows("SELECT id, x0, y0, x1, y1, is_settled FROM suggestions WHERE image = ?", image)
        if not rows:
            continue
        decided, boxes = shapes(work, "decisions", "image = ?", image), as_corners([row[1:5] for row in rows])
        ids = {shape.id for shape in decided}
        flags = are_settled(boxes, decided, progress_of(work, image)) | [row[0] in ids for row in rows]
        changed = [(now, row[0]) for row, now in zip(rows, flags.tolist(), strict=True) if now != row[5]]
        work.run_many("UPDATE suggestions SET is_settled = ? WHERE id = ?", changed)


def are_settled(boxes: Doubles, decided: Sequence[Shape], progress: Progress) -> Flags:
    """Flag the boxes that repeat a decision, or lie where the user has finished."""
    right, wrong = (corners(shape for shape in decided if shape.verdict == v) for v in ("right", "wrong"))
    is_known = (box_iou(boxes, right) > _SAME_OBJECT) | (box_ioa(boxes, right) > _PART)
    is_rejected = box_iou(boxes, wrong) > _SAME_BOX
    return np.asarray(is_known.any(axis=1) | is_rejected.any(axis=1) | are_finished(boxes, progress))


def are_finished(boxes: Doubles, progress: Progress) -> Flags:
    """Flag the boxes whose middle lies where the user has boxed every object."""
    middles, regions = (boxes[:, None, :2] + boxes[:, None, 2:]) / 2, as_corners(progress.regions)
    is_inside = np.all((middles >= regions[:, :2]) & (middles < regions[:, 2:]), axis=2)
    return np.asarray(np.any(is_inside, axis=1) | progress.is_done)


def _new_id() -> str:
    return MODEL_PREFIX + secrets.token_hex(8)
