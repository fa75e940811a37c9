"""A table of detections beside the true labels of the same images."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.boxes import MIN_IOU
from uod_ray.evaluation import matching
from uod_ray.evaluation.matching import Instances
from uod_ray.labels.annotation import Label
from uod_ray.store.results import MASK


class Tally(NamedTuple):
    """The score of each detection that counts, whether it is a true positive, and the number of objects."""

    scores: Doubles
    hits: Flags
    objects: int


class Comparison:
    """The rows of `objects` in the images of `labels`, in that order, and best first within an image.

    With `masks`, every row and label must have one, and IoU is that of the masks.
    """

    def __init__(self, objects: pa.Table, labels: Mapping[str, Sequence[Label]], masks: bool = False) -> None:
        rows = objects.append_column("owner", pc.index_in(objects["image"], pa.array(labels, pa.string())))
        rows = rows.filter(pc.is_valid(rows["owner"]))
        self.rows = rows.sort_by([("owner", "ascending"), ("score", "descending"), ("rank", "ascending")])
        self.scores: Doubles = self.rows["score"].to_numpy()
        self.classes = list(dict.fromkeys(label.name for found in labels.values() for label in found))
        self.detections = Instances(
            self.rows["owner"].to_numpy(),
            np.column_stack([self.rows[corner] for corner in ("x0", "y0", "x1", "y1")]).astype(np.float64),
            pc.index_in(self.rows["label"], pa.array(self.classes, pa.string())).fill_null(-1).to_numpy(),
            self.rows[MASK.name].to_pylist() if masks else (),
        )
        self.objects = self._instances(labels, crowd=False, masks=masks)
        overlaps = matching.mask_overlaps if masks else matching.box_overlaps
        self._overlaps = overlaps(self.detections, self.objects)
        crowds = self._instances(labels, crowd=True, masks=masks)
        self._in_crowd, self._in_own_crowd = matching.crowd_shares(self.detections, crowds)

    def matches(self, min_iou: float = MIN_IOU) -> Indices:
        """Each detection's object, whatever their classes, or -1."""
        return matching.match(self._overlaps, len(self.scores), min_iou)

    def outcomes(self, min_iou: float = MIN_IOU) -> tuple[Flags, Flags]:
        """Which detections are correct, and which count. A miss inside a crowd region does not."""
        hits = self.matches(min_iou) >= 0
        return hits, hits | (self._in_crowd < min_iou)

    def tally(self, min_iou: float = MIN_IOU) -> Tally:
        hits, counts = self.outcomes(min_iou)
        return Tally(self.scores[counts], hits[counts], len(self.objects.owners))

    def tallies_by_class(self, min_iou: float = MIN_IOU) -> dict[str, Tally]:
        """For each class that has a true object, where a detection must have the right class too."""
        ours, theirs, overlaps = self.detections.classes, self.objects.classes, self._overlaps
        alike = overlaps.where(ours[overlaps.detections] == theirs[overlaps.objects])
        hits = matching.match(alike, len(ours), min_iou) >= 0
        counted = np.flatnonzero(hits | (self._in_own_crowd < min_iou))
        counted = counted[np.argsort(ours[counted], kind="stable")]
        each = np.split(counted, np.searchsorted(ours[counted], np.arange(len(self.classes))))[1:]
        totals = np.bincount(theirs, minlength=len(self.classes)).tolist()
        return {
            name: Tally(self.scores[rows], hits[rows], total)
            for name, rows, total in zip(self.classes, each, totals, strict=True)
            if total
        }

    def _instances(self, labels: Mapping[str, Sequence[Label]], *, crowd: bool, masks: bool) -> Instances:
        numbers = {name: number for number, name in enumerate(self.classes)}
        chosen = [
            (at, one) for at, found in enumerate(labels.values()) for one in found if one.crowd == crowd
        ]
        return Instances(
            np.array([owner for owner, _ in chosen], np.int64),
            np.array([label.box for _, label in chosen], np.float64).reshape(-1, 4),
            np.array([numbers[label.name] for _, label in chosen], np.int64),
            [label.mask for _, label in chosen if masks and label.mask],
        )
