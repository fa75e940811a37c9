"""Score a run's boxes, masks, classes and groups against true labels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.boxes import box_areas, box_ioa, box_iou
from uod_ray.errors import InputError
from uod_ray.evaluation import metrics
from uod_ray.evaluation.truth import Truth, read_truth
from uod_ray.labels.annotation import Label
from uod_ray.rle import Rle
from uod_ray.store.results import MASK, Results

__all__ = ["Evaluation", "Truth", "evaluate", "read_truth"]


class _Tally(NamedTuple):
    """The score of each detection that counts, whether it is a true positive, and the number of objects."""

    scores: Doubles
    hits: Flags
    objects: int


class _FirstBox(NamedTuple):
    """How the rank-0 box of an image with objects fared."""

    score: float
    group: int
    hit: bool

    strict_hit: bool | None
    """None where every object is difficult or truncated."""

    true_class: str
    """That of the true box with the highest IoU, or of the largest if it overlaps none."""


class _Image:
    """One image's detections, highest score first, beside its labels."""

    def __init__(self, rows: dict[str, Any], labels: Sequence[Label]) -> None:
        self.rows, self.labels = rows, labels
        self.crowd = np.array([label.crowd for label in labels], bool)
        boxes = np.column_stack([rows[corner] for corner in ("x0", "y0", "x1", "y1")]).astype(np.float64)
        self._truths = np.array([label.box for label in labels], np.float64).reshape(-1, 4)
        self.iou = np.where(self.crowd, box_ioa(boxes, self._truths), box_iou(boxes, self._truths))

    @cached_property
    def mask_iou(self) -> Doubles:
        truths: list[Rle] = [label.mask for label in self.labels if label.mask]
        return metrics.mask_iou(self.rows[MASK.name].to_pylist(), truths, self.crowd)

    def tally(self, iou: Doubles, min_iou: float = metrics.MIN_IOU, name: str | None = None) -> _Tally:
        """Of one class, or of all. A miss inside a crowd region is neither right nor wrong."""
        scores, crowd = self.rows["score"], self.crowd
        if name is not None:
            ours = self.rows["label"] == name
            theirs = np.array([label.name == name for label in self.labels], bool)
            iou, scores, crowd = iou[ours][:, theirs], scores[ours], crowd[theirs]
        hits = metrics.match(iou[:, ~crowd], min_iou) >= 0
        counts = hits | ~(iou[:, crowd] >= min_iou).any(axis=1)
        return _Tally(scores[counts], hits[counts], int((~crowd).sum()))

    def matched_mask_ious(self) -> Doubles:
        """For each box that finds an object, the IoU of their masks."""
        matches: Indices = metrics.match(self.iou[:, ~self.crowd])
        return np.asarray(self.mask_iou[:, ~self.crowd][matches >= 0, matches[matches >= 0]])

    def first_box(self) -> _FirstBox:
        """An image without a box is a miss, with the lowest score and no group."""
        objects = [label for label in self.labels if not label.crowd]
        score, group, iou = -np.inf, -1, np.zeros(len(objects))
        if len(self.iou):
            first = np.argmin(self.rows["rank"])
            score, group = self.rows["score"][first], self.rows["group"][first]
            iou = self.iou[first, ~self.crowd]
        hits = iou >= metrics.MIN_IOU
        plain = np.array([not (label.difficult or label.truncated) for label in objects])
        nearest = objects[np.argmax(iou if iou.any() else box_areas(self._truths[~self.crowd]))]
        strict_hit = bool(hits[plain].any()) if plain.any() else None
        return _FirstBox(float(score), int(group), bool(hits.any()), strict_hit, nearest.name)


@dataclass(frozen=True)
class Evaluation:
    """The outcome of `evaluate`. docs/evaluation.md defines each figure."""

    figures: dict[str, Any]
    images: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """The figures. One that the run or the labels cannot give is None."""
        return dict(self.figures)

    def details(self) -> dict[str, Any]:
        """The content of evaluation.json: the summary, and each scored image's hit or miss and true boxes."""
        return self.figures | self.images


def evaluate(results: Results, truth: Truth) -> Evaluation:
    """Compare the run with `truth` on the images that both have, except those that taught the run."""
    names, examples = set(results.images["image"].to_pylist()), set(results.manifest.get("examples") or ())
    labelled = names & truth.labels.keys()
    skipped = sorted(truth.labels.keys() & set(results.skipped["image"].to_pylist()))
    if not labelled:
        raise InputError(f"{results.location}: has no box for any of the {len(truth.labels)} labelled images")
    if labelled <= examples:
        raise InputError(
            f"the {len(labelled)} labelled images were this run's examples, and are not scored: label others"
        )
    scored = _join(results.objects, truth, sorted(labelled - examples))
    firsts = {name: image.first_box() for name, image in scored.items() if not image.crowd.all()}
    if not firsts:
        raise InputError(f"the labels matched {len(scored)} images, but hold no object in any of them")
    images = list(scored.values())
    figures = {
        **_first_box_figures(list(firsts.values())),
        **_box_figures(images),
        **_class_figures(images, set(pc.unique(results.objects["label"]).to_pylist())),
        **_mask_figures(images if MASK.name in results.objects.column_names else []),
        "matched": len(scored),
        "without_objects": len(scored) - len(firsts),
        "examples": len(labelled & examples),
        "unlabelled": len(names - labelled),
        "extra": truth.extra + len(truth.labels) - len(labelled) - len(skipped),
        "skipped": len(skipped),
    }
    hits = {name: first.hit for name, first in firsts.items()}
    boxes = {name: [list(label.box) for label in truth.labels[name] if not label.crowd] for name in firsts}
    return Evaluation(figures, {"hits": hits, "boxes": boxes, "skipped_images": skipped})


def _join(objects: pa.Table, truth: Truth, names: list[str]) -> dict[str, _Image]:
    wanted = pa.array(names, pa.string())
    objects = objects.filter(pc.is_in(objects["image"], wanted))
    objects = objects.append_column("owner", pc.index_in(objects["image"], wanted)).drop_columns("image")
    objects = objects.sort_by([("owner", "ascending"), ("score", "descending"), ("rank", "ascending")])
    columns = {
        name: objects[name] if name == MASK.name else objects[name].to_numpy()
        for name in objects.column_names
    }
    starts = np.searchsorted(columns["owner"], np.arange(len(names) + 1))
    return {
        name: _Image({key: column[start:end] for key, column in columns.items()}, truth.labels[name])
        for name, start, end in zip(names, starts[:-1], starts[1:], strict=True)
    }


def _first_box_figures(boxes: Sequence[_FirstBox]) -> dict[str, Any]:
    best_half = sorted(boxes, key=lambda box: -box.score)[: (len(boxes) + 1) // 2]
    groups = [box.group for box in boxes if box.true_class]
    classes = [box.true_class for box in boxes if box.true_class]
    return {
        "corloc": _percent([box.hit for box in boxes]),
        "images": len(boxes),
        "corloc_strict": _percent([box.strict_hit for box in boxes if box.strict_hit is not None]),
        "corloc_best_half": _percent([box.hit for box in best_half]),
        "nmi": metrics.normalized_mutual_information(groups, classes) if classes else None,
        "purity": metrics.purity(groups, classes) if classes else None,
    }


def _box_figures(images: Sequence[_Image]) -> dict[str, Any]:
    tally = _total([image.tally(image.iou) for image in images])
    found, (best_f1, threshold) = int(tally.hits.sum()), metrics.best_f1(*tally)
    return {
        "objects": tally.objects,
        "detection_rate": 100 * found / tally.objects,
        "precision": 100 * found / max(len(tally.hits), 1),
        "recall": 100 * found / tally.objects,
        "f1": 200 * found / (len(tally.hits) + tally.objects),
        "best_f1": 100 * best_f1,
        "best_threshold": threshold,
        "ap50": _ap([tally]),
        "ap75": _ap([image.tally(image.iou, 0.75) for image in images]),
    }


def _class_figures(images: Sequence[_Image], predicted: set[str | None]) -> dict[str, Any]:
    """Over the classes that have a true object. If the run uses none of their names, there is no figure."""
    classes = {label.name for image in images for label in image.labels if not label.crowd}
    if not classes & predicted:
        return {"ap50_by_class": None, "ap50_per_class": None}
    tallies = defaultdict(list)
    for image in images:
        for name in classes & {*image.rows["label"], *(label.name for label in image.labels)}:
            tallies[name].append(image.tally(image.iou, name=name))
    each = {name: _ap(tallies[name]) for name in sorted(classes)}
    return {"ap50_by_class": sum(each.values()) / len(each), "ap50_per_class": each}


def _mask_figures(images: Sequence[_Image]) -> dict[str, Any]:
    """Over the images in which every label has a mask."""
    images = [image for image in images if all(label.mask for label in image.labels)]
    if all(image.crowd.all() for image in images):
        return dict.fromkeys(("mask_ap50", "mask_iou", "mask_matches", "mask_images"))
    ious = np.concatenate([image.matched_mask_ious() for image in images])
    return {
        "mask_ap50": _ap([image.tally(image.mask_iou) for image in images]),
        "mask_iou": float(ious.mean()) if len(ious) else None,
        "mask_matches": len(ious),
        "mask_images": len(images),
    }


def _total(tallies: Sequence[_Tally]) -> _Tally:
    scores, hits, objects = zip(*tallies, strict=True)
    return _Tally(np.concatenate(scores), np.concatenate(hits), sum(objects))


def _ap(tallies: Sequence[_Tally]) -> float:
    return 100 * metrics.average_precision(*_total(tallies))


def _percent(hits: Sequence[bool]) -> float | None:
    return 100 * sum(hits) / len(hits) if hits else None
