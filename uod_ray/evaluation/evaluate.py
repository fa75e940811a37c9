"""Score a run's boxes and groups against true boxes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import Doubles, Flags
from uod_ray.boxes import box_areas, box_iou
from uod_ray.errors import InputError
from uod_ray.evaluation import metrics
from uod_ray.evaluation.truth import Truth, read_truth
from uod_ray.formats.labels.annotation import Corners, Label
from uod_ray.store.results import Results

__all__ = ["Evaluation", "Truth", "evaluate", "read_truth"]


@dataclass(frozen=True)
class _BestBox:
    """How the rank-0 box of an image with objects fared."""

    image: str
    score: float
    group: int
    truths: list[Corners]
    hit: bool

    strict_hit: bool | None
    """None where every object is difficult or truncated."""

    true_class: str
    """That of the true box which it overlaps most, or of the largest if it overlaps none."""


@dataclass(frozen=True)
class Evaluation:
    """The outcome of `evaluate`. docs/formats.md defines each figure."""

    best_boxes: Sequence[_BestBox]

    scores: Doubles
    hits: Flags
    """With `scores`, one entry for each reported box of any rank: whether it found an object of its own."""

    matched: int
    unlabelled: int
    extra: int
    skipped: Sequence[str]

    def summary(self) -> dict[str, Any]:
        """The figures: percentages, except `nmi` and `purity`. One that the labels cannot give is None."""
        boxes = self.best_boxes
        objects = sum(len(box.truths) for box in boxes)
        best_half = sorted(boxes, key=lambda box: -box.score)[: (len(boxes) + 1) // 2]
        groups = [box.group for box in boxes if box.true_class]
        classes = [box.true_class for box in boxes if box.true_class]
        return {
            "corloc": _percent([box.hit for box in boxes]),
            "images": len(boxes),
            "corloc_strict": _percent([box.strict_hit for box in boxes if box.strict_hit is not None]),
            "corloc_best_half": _percent([box.hit for box in best_half]),
            "detection_rate": 100 * int(self.hits.sum()) / objects,
            "ap50": 100 * metrics.average_precision(self.scores, self.hits, objects),
            "nmi": metrics.normalized_mutual_information(groups, classes) if classes else None,
            "purity": metrics.purity(groups, classes) if classes else None,
            "objects": objects,
            "matched": self.matched,
            "without_objects": self.matched - len(boxes),
            "unlabelled": self.unlabelled,
            "extra": self.extra,
            "skipped": len(self.skipped),
        }

    def details(self) -> dict[str, Any]:
        """The content of evaluation.json: the summary, and each scored image's verdict and true boxes."""
        return self.summary() | {
            "hits": {box.image: box.hit for box in self.best_boxes},
            "boxes": {box.image: [list(truth) for truth in box.truths] for box in self.best_boxes},
            "skipped_images": list(self.skipped),
        }


def evaluate(results: Results, truth: Truth) -> Evaluation:
    """Compare the run with `truth` on the images that both have."""
    found: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in results.objects.sort_by("rank").to_pylist():
        found[row["image"]].append(row)
    matched = sorted(found.keys() & truth.labels.keys())
    skipped = sorted(truth.labels.keys() & set(results.skipped["image"].to_pylist()))
    if not matched:
        raise InputError(f"{results.location}: has no box for any of the {len(truth.labels)} labelled images")
    verdicts = [_judge_best_box(found[image][0], truth.labels[image]) for image in matched]
    if not any(verdicts):
        raise InputError(f"the labels matched {len(matched)} images, but hold no object in any of them")
    judged = [_judge_boxes(found[image], truth.labels[image]) for image in matched]
    return Evaluation(
        best_boxes=[verdict for verdict in verdicts if verdict],
        scores=np.concatenate([scores for scores, _ in judged]),
        hits=np.concatenate([hits for _, hits in judged]),
        matched=len(matched),
        unlabelled=len(found) - len(matched),
        extra=truth.extra + len(truth.labels) - len(matched) - len(skipped),
        skipped=skipped,
    )


def _judge_best_box(row: dict[str, Any], labels: Sequence[Label]) -> _BestBox | None:
    objects = [label for label in labels if not label.crowd]
    if not objects:
        return None
    truths = _array(label.box for label in objects)
    overlap = box_iou(_array([_corners(row)]), truths)[0]
    is_hit = overlap >= metrics.LEAST_OVERLAP
    is_plain = np.array([not (label.difficult or label.truncated) for label in objects])
    nearest = np.argmax(overlap if overlap.any() else box_areas(truths))
    return _BestBox(
        image=row["image"],
        score=row["score"],
        group=row["group"],
        truths=[label.box for label in objects],
        hit=bool(is_hit.any()),
        strict_hit=bool(is_hit[is_plain].any()) if is_plain.any() else None,
        true_class=objects[nearest].name,
    )


def _judge_boxes(rows: Sequence[dict[str, Any]], labels: Sequence[Label]) -> tuple[Doubles, Flags]:
    """The score and verdict of each box of an image. A miss inside a crowd is neither right nor wrong."""
    rows = sorted(rows, key=lambda row: -row["score"])
    boxes, scores = _array(map(_corners, rows)), np.array([row["score"] for row in rows], np.float64)
    hits = metrics.match_boxes(boxes, _array(label.box for label in labels if not label.crowd))
    counts = hits | ~metrics.inside_crowds(boxes, _array(label.box for label in labels if label.crowd))
    return scores[counts], hits[counts]


def _corners(row: dict[str, Any]) -> Corners:
    return row["x0"], row["y0"], row["x1"], row["y1"]


def _array(boxes: Iterable[Corners]) -> Doubles:
    return np.array(list(boxes), np.float64).reshape(-1, 4)


def _percent(verdicts: Sequence[bool]) -> float | None:
    return 100 * sum(verdicts) / len(verdicts) if verdicts else None
