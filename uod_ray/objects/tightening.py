"""Tight boxes from outlines, drawn as the user would draw them.

An outline is the box around what a segmenter, or any other judge, takes for the object in a loose box.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Indices
from uod_ray.boxes import Corners, paired_iou
from uod_ray.objects.ranking import MOST_OBJECTS, nested_nms, ranks_of
from uod_ray.objects.table import Objects
from uod_ray.parameters.refining import TighteningParameters

_MOST_LIFT = 4
_TRUSTS = np.linspace(0.2, 1, 9)
_OWN_OUTLINE = 0.4
"""Only an outline with this IoU to a user's box says how the two differ."""
_MOST_MARGIN = 0.45
"""Inwards, so that no box is turned inside out."""


class Outlines(NamedTuple):
    boxes: Doubles
    qualities: Doubles
    """From 0, where no outline was found, to 1."""


class Style(NamedTuple):
    """How the user's boxes relate to outlines."""

    margins: tuple[float, ...] = (0, 0, 0, 0)
    """Added to an outline's x0, y0, x1 and y1, as shares of its width and height."""
    trust: float = 1
    """The share of the way to that box which a loose box goes."""
    rescores: bool = False
    """Only a style that examples have taught does."""
    lifts: tuple[float, ...] = ()
    """By class, a factor on an outline's quality. A judge may doubt all objects of a kind, such as boats."""


def jittered(boxes: Corners, shapes: Indices, share: float, rng: np.random.Generator) -> Doubles:
    """Each side off by about `share` of the box's width or height. `shapes` are their images'."""
    errors = rng.normal(0, share, boxes.shape).clip(-_MOST_MARGIN, _MOST_MARGIN)
    return np.asarray((boxes + errors * _sides(boxes)).clip(0, np.tile(shapes, 2)))


class Trials(NamedTuple):
    """The user's boxes, each several times over. The first time it is its own prompt, and then loosened."""

    given: Doubles
    objects: Indices
    """Sorted numbers, which say which trials share a box."""
    classes: Indices
    prompts: Doubles


def fit_style(trials: Trials, outlines: Outlines, parameters: TighteningParameters) -> tuple[Style, float]:
    """The style that brings the loose prompts closest to their boxes, and how much it raises their mean IoU.

    Margins come from the exact prompts alone, since an outline keeps inside a prompt that is too small.
    In the gain, each box gets the margins of the others, since its own would hide any outline's error.
    """
    given, objects, classes, prompts = trials
    is_loose, offsets = ranks_of(objects) > 0, (given - outlines.boxes) / _sides(outlines.boxes)
    is_own = ~is_loose & (paired_iou(given, outlines.boxes) > _OWN_OUTLINE) & (outlines.qualities > 0)
    margins = np.zeros_like(given)
    for number in np.unique(objects):
        margins[objects == number] = _margins(offsets[is_own & (objects != number)])
    moved = [_moved(prompts, outlines, margins, trust, parameters) for trust in _TRUSTS]
    overlaps = np.array([paired_iou(given, boxes)[is_loose].mean() for boxes in moved])
    trust, lifts = round(float(_TRUSTS[overlaps.argmax()]), 1), _lifts(classes, outlines.qualities)
    best = Style(tuple(_margins(offsets[is_own]).tolist()), trust, True, lifts)
    return best, float(overlaps.max() - paired_iou(given, prompts)[is_loose].mean())


def prompted(objects: Objects, parameters: TighteningParameters) -> Indices:
    """The rows that are worth a second look."""
    return np.flatnonzero(objects.scores >= parameters.least_score)


def tighten(
    objects: Objects,
    shapes: Corners,
    rows: Indices,
    outlines: Outlines,
    style: Style,
    parameters: TighteningParameters,
) -> Objects:
    """Move these `rows` towards their outlines. Of boxes that then show one object, the best stays.

    `shapes` has each image's width and height.
    """
    if not style.rescores:
        is_good = outlines.qualities >= parameters.untried_quality
        outlines = outlines._replace(qualities=outlines.qualities * is_good)
    moved = _moved(objects.boxes[rows], outlines, np.array(style.margins), style.trust, parameters)
    limits, boxes, scores = shapes[objects.owners[rows]], objects.boxes.copy(), objects.scores
    boxes[rows, :2] = np.rint(moved[:, :2]).clip(0, limits - 1)
    boxes[rows, 2:] = np.rint(moved[:, 2:]).clip(boxes[rows, :2] + 1, limits)
    if style.rescores:
        qualities = np.full(len(objects), parameters.unseen_quality)
        lifts = np.array([*style.lifts, 1])[np.minimum(objects.groups[rows], len(style.lifts))]
        qualities[rows] = (lifts * outlines.qualities).clip(parameters.least_quality, 1)
        scores = scores * qualities ** np.interp(scores, (parameters.sure, 1), (parameters.rescoring, 0))
    offsets = np.searchsorted(objects.owners, np.arange(len(shapes) + 1))
    kept, _ = nested_nms(boxes, np.maximum(scores, 1e-300), offsets, MOST_OBJECTS, nested=(1, 1))
    return replace(objects, boxes=boxes, scores=scores).take(kept)


def _moved(
    boxes: Corners, outlines: Outlines, margins: Doubles, trust: float, parameters: TighteningParameters
) -> Doubles:
    styled = outlines.boxes + margins * _sides(outlines.boxes)
    follows = (paired_iou(boxes, styled) >= parameters.least_iou) & (outlines.qualities > 0)
    return np.asarray(boxes + trust * follows[:, None] * (styled - boxes))


def _margins(offsets: Doubles) -> Doubles:
    if not len(offsets):
        return np.zeros(4)
    outwards = np.array([-1, -1, 1, 1])
    return np.asarray(np.maximum(np.median(offsets, axis=0) * outwards, -_MOST_MARGIN) * outwards)


def _lifts(classes: Indices, qualities: Doubles) -> tuple[float, ...]:
    """What brings each class's median quality up to that of the best class."""
    medians = np.full(classes.max() + 1, np.inf)
    for number in np.unique(classes):
        medians[number] = max(float(np.median(qualities[classes == number])), 1e-6)
    return tuple((medians[np.unique(classes)].max() / medians).clip(1, _MOST_LIFT).round(2).tolist())


def _sides(boxes: Corners) -> Doubles:
    return np.tile(boxes[:, 2:] - boxes[:, :2], 2).astype(np.float64)
