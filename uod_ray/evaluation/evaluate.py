"""Score a run's boxes, masks, classes, groups and graph against true labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.boxes import MIN_IOU, box_areas, box_iou
from uod_ray.errors import InputError
from uod_ray.evaluation import metrics
from uod_ray.evaluation.comparison import Comparison, Tally
from uod_ray.evaluation.graph import corret
from uod_ray.evaluation.matching import mask_iou
from uod_ray.evaluation.truth import Truth, read_truth
from uod_ray.labels.annotation import Label
from uod_ray.labels.class_names import natural_order
from uod_ray.store.results import MASK, Results

__all__ = ["Evaluation", "Truth", "evaluate", "read_truth"]

_COCO_IOUS = np.linspace(0.5, 0.95, 10).tolist()

_Labels = Mapping[str, Sequence[Label]]


class _FirstBox(NamedTuple):
    """How the rank-0 box of an image with objects fared."""

    score: float
    group: int
    hit: bool

    strict_hit: bool | None
    """None where every object is difficult or truncated."""

    true_class: str
    """That of the true box with the highest IoU, or of the largest if it overlaps none."""


@dataclass(frozen=True)
class Evaluation:
    """The outcome of `evaluate`. docs/evaluation.md defines each figure."""

    figures: dict[str, Any]
    images: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """The figures. One that the run or the labels cannot give is None."""
        return dict(self.figures)

    def details(self) -> dict[str, Any]:
        """The content of evaluation.json: the summary, and what became of each image and each box."""
        return self.figures | self.images


def evaluate(results: Results, truth: Truth) -> Evaluation:
    """Compare the run with `truth` on the wholly labelled images that both have, but for its examples."""
    count, predicted = (
        results.count("images"),
        {*results.labels_in("objects").values(), *results.labels_in("weaker").values()},
    )
    results = results.only(truth.labels)
    labelled = set(results.images["image"].to_pylist())
    examples = labelled & results.examples
    partial = (labelled - examples) & truth.partial
    skipped = sorted(truth.labels.keys() & set(results.skipped["image"].to_pylist()))
    if not labelled:
        raise InputError(f"{results.location}: has no box for any of the {len(truth.labels)} labelled images")
    labels = {name: truth.labels[name] for name in sorted(labelled - examples - partial)}
    if not labels and partial:
        raise InputError(
            f"the {len(partial)} images to score are only partly labelled, such as {min(partial)}: "
            "mend or complete their labels"
        )
    if not labels:
        raise InputError(
            f"the {len(labelled)} labelled images were this run's examples, and are not scored: label others"
        )
    objects = {name: [label for label in found if not label.crowd] for name, found in labels.items()}
    if not any(objects.values()):
        raise InputError(f"the labels matched {len(labels)} images, but hold no object in any of them")
    reported, ranked = Comparison(results.objects, labels), Comparison(results.all_objects, labels)
    firsts, curve = _first_boxes(reported.rows, objects), ranked.tally()
    figures = {
        **_first_box_figures(list(firsts.values())),
        "corret": corret(results.edges, labels),
        **_reported_figures(reported, len(labels)),
        **_ranked_figures(ranked),
        **_class_figures(ranked, predicted),
        **_mask_figures(reported.rows.drop_columns("owner"), labels),
        "matched": len(labels),
        "without_objects": len(labels) - len(firsts),
        "examples": len(examples),
        "partly_labelled": len(partial),
        "unlabelled": count - len(labelled),
        "extra": truth.extra + len(truth.labels) - len(labelled) - len(skipped),
        "skipped": len(skipped),
    }
    images = {
        "hits": {name: first.hit for name, first in firsts.items()},
        "boxes": {name: [list(label.box) for label in found] for name, found in objects.items()},
        "curve": {"scores": curve.scores.tolist(), "hits": curve.hits.tolist()},
        "partial_images": sorted(partial),
        "skipped_images": skipped,
    }
    return Evaluation(figures, images)


def _first_boxes(rows: pa.Table, objects: _Labels) -> dict[str, _FirstBox]:
    columns = ["image", "score", "group", "x0", "y0", "x1", "y1"]
    firsts = {row["image"]: row for row in rows.filter(pc.field("rank") == 0).select(columns).to_pylist()}
    return {name: _first_box(firsts.get(name), found) for name, found in objects.items() if found}


def _first_box(row: dict[str, Any] | None, objects: Sequence[Label]) -> _FirstBox:
    """An image without a box is a miss, with the lowest score and no group."""
    truths = np.array([label.box for label in objects], np.float64)
    score, group, iou = -np.inf, -1, np.zeros(len(objects))
    if row:
        score, group = row["score"], row["group"]
        iou = box_iou(np.array([[row["x0"], row["y0"], row["x1"], row["y1"]]], np.float64), truths)[0]
    hits = iou >= MIN_IOU
    plain = np.array([not (label.difficult or label.truncated) for label in objects])
    nearest = objects[int(np.argmax(iou if iou.any() else box_areas(truths)))]
    strict_hit = bool(hits[plain].any()) if plain.any() else None
    return _FirstBox(score, group, bool(hits.any()), strict_hit, nearest.name)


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


def _reported_figures(reported: Comparison, images: int) -> dict[str, Any]:
    hits, counts = reported.outcomes()
    found, boxes, objects = int(hits.sum()), int(counts.sum()), len(reported.objects.owners)
    counted = np.bincount(reported.detections.owners[counts], minlength=images)
    errors = counted - np.bincount(reported.objects.owners, minlength=images)
    return {
        "objects": objects,
        "detection_rate": 100 * found / objects,
        "precision": 100 * found / max(boxes, 1),
        "recall": 100 * found / objects,
        "f1": 200 * found / (boxes + objects),
        "count_error": float(np.abs(errors).mean()),
        "count_bias": float(errors.mean()),
    }


def _ranked_figures(ranked: Comparison) -> dict[str, Any]:
    best_f1, threshold = metrics.best_f1(*ranked.tally())
    hits, counts = ranked.outcomes()
    owners = ranked.detections.owners
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    return {
        "best_f1": 100 * best_f1,
        "best_threshold": threshold,
        "ap50": _ap(ranked.tally()),
        "ap75": _ap(ranked.tally(0.75)),
        "ap": float(np.mean([_ap(ranked.tally(iou)) for iou in _COCO_IOUS])),
        "odap50": 100 * metrics.odap(places[counts], hits[counts], np.bincount(ranked.objects.owners)),
    }


def _class_figures(ranked: Comparison, predicted: set[str | None]) -> dict[str, Any]:
    """Over the classes that have a true object. If the run uses none of their names, there is no figure."""
    names = sorted(
        (ranked.classes[number] for number in np.unique(ranked.objects.classes)), key=natural_order
    )
    if predicted.isdisjoint(names):
        return dict.fromkeys(("ap50_by_class", "ap50_per_class", "ap_by_class", "ap_per_class"))
    aps = np.array([[_ap(each[name]) for name in names] for each in map(ranked.tallies_by_class, _COCO_IOUS)])
    return {
        "ap50_by_class": float(aps[0].mean()),
        "ap50_per_class": dict(zip(names, aps[0].tolist(), strict=True)),
        "ap_by_class": float(aps.mean()),
        "ap_per_class": dict(zip(names, aps.mean(axis=0).tolist(), strict=True)),
    }


def _mask_figures(rows: pa.Table, labels: _Labels) -> dict[str, Any]:
    """Over the images in which every label has a mask, and the boxes that have one."""
    labels = {name: found for name, found in labels.items() if all(label.mask for label in found)}
    has_object = any(not label.crowd for found in labels.values() for label in found)
    if MASK.name not in rows.column_names or not has_object:
        return dict.fromkeys(("mask_ap50", "mask_iou", "mask_matches", "mask_images"))
    rows = rows.filter(pc.is_valid(rows[MASK.name]))
    by_masks, matches = Comparison(rows, labels, masks=True), Comparison(rows, labels).matches()
    ious = [
        mask_iou(mask, by_masks.objects.masks[found])
        for mask, found in zip(by_masks.detections.masks, matches, strict=True)
        if found >= 0
    ]
    return {
        "mask_ap50": _ap(by_masks.tally()),
        "mask_iou": float(np.mean(ious)) if ious else None,
        "mask_matches": len(ious),
        "mask_images": len(labels),
    }


def _ap(tally: Tally) -> float:
    return 100 * metrics.average_precision(*tally)


def _percent(hits: Sequence[bool]) -> float | None:
    return 100 * sum(hits) / len(hits) if hits else None
