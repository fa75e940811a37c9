"""Match detections with true objects as COCO does (Lin et al., ECCV 2014).

Only the pairs that can reach an IoU of 0.5 are compared, so the time is about linear in the number of boxes.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from uod_ray import rle
from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.boxes import MIN_IOU, box_areas, box_ioa, paired_intersections

_IMAGE_SPACING = 2.0**32
"""Puts the boxes of two images farther apart in a k-d tree than any box is wide."""
_QUERIES_AT_ONCE = 256


class Instances(NamedTuple):
    """The detections, true objects or crowd regions of many images, image by image."""

    owners: Indices
    boxes: Doubles
    classes: Indices

    masks: Sequence[rle.Rle] = ()
    """If there are any, they are compared in place of the boxes."""


class Overlaps(NamedTuple):
    """The pairs of a detection and an object of one image whose IoU is at least `MIN_IOU`."""

    detections: Indices
    objects: Indices
    iou: Doubles

    def where(self, kept: Flags) -> Self:
        return type(self)(self.detections[kept], self.objects[kept], self.iou[kept])


def match(overlaps: Overlaps, detections: int, min_iou: float = MIN_IOU) -> Indices:
    """Each detection in turn takes the free object with which its IoU is highest, or else gets -1."""
    overlaps = overlaps.where(overlaps.iou >= min_iou)
    # Among equal IoUs pycocotools takes the last object.
    order = np.lexsort((-overlaps.objects, -overlaps.iou, overlaps.detections))
    matches, taken = [-1] * detections, set()
    for detection, found in zip(
        overlaps.detections[order].tolist(), overlaps.objects[order].tolist(), strict=True
    ):
        if matches[detection] < 0 and found not in taken:
            matches[detection] = found
            taken.add(found)
    return np.array(matches, np.int64)


def box_overlaps(detections: Instances, objects: Instances) -> Overlaps:
    """At an IoU of 0.5, no corner of an object is farther from the detection's than its longer side."""
    found = [Overlaps(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for ours, theirs in _near(detections, detections.boxes, objects, objects.boxes):
        a, b = detections.boxes[ours], objects.boxes[theirs]
        shared = paired_intersections(a, b)
        iou = shared / np.maximum(box_areas(a) + box_areas(b) - shared, np.finfo(float).tiny)
        found.append(Overlaps(ours, theirs, iou).where(iou >= MIN_IOU))
    return Overlaps(*map(np.concatenate, zip(*found, strict=True)))


def mask_overlaps(detections: Instances, objects: Instances) -> Overlaps:
    """The same by the IoU of masks, which can only meet where their bounding boxes do."""
    a, b = _around_masks(detections), _around_masks(objects)
    areas_a, areas_b = (np.array([rle.area(mask) for mask in some.masks]) for some in (a, b))
    # Two boxes meet only if their centres are closer than the longer side of the larger.
    forward = _near(a, _centres(a), b, _centres(b))
    backward = (pair[::-1] for pair in _near(b, _centres(b), a, _centres(a)))
    pairs: set[tuple[int, int]] = set()
    for ours, theirs in chain(forward, backward):
        most_shared = np.minimum(areas_a[ours], areas_b[theirs])
        most_shared = np.minimum(most_shared, paired_intersections(a.boxes[ours], b.boxes[theirs]))
        possible = 3 * most_shared >= areas_a[ours] + areas_b[theirs]
        pairs.update(zip(ours[possible].tolist(), theirs[possible].tolist(), strict=True))
    ours, theirs = np.array(list(pairs), np.int64).reshape(-1, 2).T
    iou = np.array([mask_iou(a.masks[i], b.masks[j]) for i, j in zip(ours, theirs, strict=True)])
    return Overlaps(ours, theirs, iou).where(iou >= MIN_IOU)


def mask_iou(a: rle.Rle, b: rle.Rle) -> float:
    shared = float(rle.intersections([a], [b])[0, 0])
    return shared / max(rle.area(a) + rle.area(b) - shared, 1)


def crowd_shares(detections: Instances, crowds: Instances) -> tuple[Doubles, Doubles]:
    """The largest share of each detection that lies in one crowd region: of any class, and of its own."""
    of_any, of_own = np.zeros((2, len(detections.owners)))
    for crowd, owner in enumerate(crowds.owners):
        rows = slice(*np.searchsorted(detections.owners, [owner, owner + 1]))
        if crowds.masks:
            masks = detections.masks[rows]
            areas = np.array([max(rle.area(mask), 1) for mask in masks])
            shares = rle.intersections(masks, [crowds.masks[crowd]])[:, 0] / areas
        else:
            shares = box_ioa(detections.boxes[rows], crowds.boxes[crowd, None])[:, 0]
        of_any[rows] = np.maximum(of_any[rows], shares)
        of_own[rows] = np.maximum(of_own[rows], shares * (detections.classes[rows] == crowds.classes[crowd]))
    return of_any, of_own


def _near(
    a: Instances, points_a: Doubles, b: Instances, points_b: Doubles
) -> Iterator[tuple[Indices, Indices]]:
    """In batches, the pairs of one image whose points differ nowhere by more than the longer side of `a`."""
    tree = KDTree(np.column_stack([b.owners * _IMAGE_SPACING, points_b]))
    queries = np.column_stack([a.owners * _IMAGE_SPACING, points_a])
    reaches = (a.boxes[:, 2:] - a.boxes[:, :2]).max(axis=1)
    for start in range(0, len(queries), _QUERIES_AT_ONCE):
        batch = slice(start, start + _QUERIES_AT_ONCE)
        lists = tree.query_ball_point(queries[batch], reaches[batch], p=np.inf)
        ours = start + np.repeat(np.arange(len(lists)), list(map(len, lists)))
        yield ours, np.fromiter(chain.from_iterable(lists), np.int64)


def _around_masks(instances: Instances) -> Instances:
    boxes = np.array(list(map(rle.bounding_box, instances.masks)), np.float64).reshape(-1, 4)
    return instances._replace(boxes=boxes)


def _centres(instances: Instances) -> Doubles:
    return (instances.boxes[:, :2] + instances.boxes[:, 2:]) / 2
