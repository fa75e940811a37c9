"""Self-training. A teacher whose outlines suit the examples first corrects the detector's own boxes."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Indices
from uod_ray.boxes import as_fractions
from uod_ray.detector.model import Detector
from uod_ray.detector.scale import WHOLE_ZOOM, effort
from uod_ray.detector.threshold import pseudo_labels, threshold_of, typical_score
from uod_ray.execution.context import Context
from uod_ray.execution.images import Images
from uod_ray.models.weights import Weights
from uod_ray.objects.ranking import ranks_of
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Style, Trials, fit_style, jittered, prompted
from uod_ray.progress import say
from uod_ray.stages.detection import detections, outlines, training
from uod_ray.stages.detection.lessons import Lessons, likeness_for
from uod_ray.stages.detection.outlines import Segment, Snap
from uod_ray.stages.input.features import Encode

_MOST_TRIALS = 32
"""Of one box."""


class Teacher(NamedTuple):
    step: Segment | Snap
    style: Style


def choose(context: Context, lessons: Lessons, tokens: Encode, segmenter: Weights | None) -> Teacher | None:
    """The segmenter if it suits the examples or the settings insist, else the regions if those suit them."""
    recipe = context.config.experimental
    if segmenter:
        style, gain = _try(context, lessons, step := Segment(segmenter, recipe.views))
        if gain >= recipe.tightening.least_gain or context.config.objects.refine == "sam":
            return Teacher(step, style)
        say("the segmenter is not used: its outlines are unlike the examples' boxes")
    snap = Snap(tokens, recipe.saliency, recipe.proposals.edge, recipe.snapping)
    style, gain = _try(context, lessons, snap)
    return Teacher(snap, style) if gain >= recipe.tightening.least_gain else None


def _try(context: Context, lessons: Lessons, step: Segment | Snap) -> tuple[Style, float]:
    """`fit_style` on loosened copies of some of the examples' boxes."""
    parameters, rng = context.config.experimental.tightening, np.random.default_rng(context.config.seed)
    owners, boxes, classes = lessons.objects()
    among = np.flatnonzero(np.isin(owners, rng.permutation(np.unique(owners))[: parameters.images]))
    if not len(chosen := np.sort(rng.permutation(among)[: parameters.objects])):
        return Style(), 0
    rows = np.repeat(chosen, 1 + np.clip(parameters.prompts // len(chosen), 1, _MOST_TRIALS))
    owners, boxes = owners[rows], boxes[rows]
    loose = jittered(boxes, lessons.images.shapes[owners], parameters.jitter, rng)
    trials = Trials(boxes, rows, classes[rows], np.where(ranks_of(rows)[:, None] > 0, loose, boxes))
    return fit_style(trials, outlines.run(context, lessons.images, owners, trials.prompts, step), parameters)


def run(context: Context, lessons: Lessons, detect: detections.Detect, teacher: Teacher | None) -> Detector:
    """Train the detector further, on the examples and on a sample of the other images."""
    recipe, tokens = context.config.experimental, detect.tokens
    plan, count = recipe.learning, len(lessons.positions)
    others = lessons.others(context.config.seed, round(plan.unlabelled / min(tokens.zoom, WHOLE_ZOOM)))
    if not (len(others) and plan.self_training_steps) or count > plan.enough_examples:
        return detect.detector
    sample = lessons.images.take(others)
    found = detections.run(context, sample, detect)
    boxes = np.bincount(found.owners[prompted(found, recipe.tightening)], minlength=len(sample))
    sample = sample.take(np.flatnonzero(np.cumsum(boxes) - boxes < plan.pseudo_labels))
    found = found.where(found.owners < len(sample))
    if teacher:
        found = outlines.tightened(context, sample, found, *teacher)
    if not (guesses := _pseudo_labels(context, found, sample, lessons.density)):
        return detect.detector

    course = training.Course(round(plan.self_training_steps * effort(tokens.zoom)), crops=0, background=1)
    likeness = likeness_for(context, lessons, tokens)
    step = training.Train.of(context.config, tokens, course, lessons.classes, "", likeness, detect.detector)
    repeats = max(1, round(plan.examples_weight * len(guesses) / count))
    teachings = [each._replace(repeats=repeats) for each in lessons.teachings] + guesses
    images = lessons.images.take(np.append(lessons.positions, others[: len(guesses)]))
    return training.run(context, images, teachings, step, len(teachings))


def _pseudo_labels(
    context: Context, found: Objects, images: Images, density: float
) -> list[training.Teaching]:
    """What each image teaches. Nothing, if none has a box that is sure enough."""
    recipe = context.config.experimental
    typical = typical_score(found.scores, density * len(images), recipe.threshold)
    least = threshold_of(typical, recipe.threshold)
    if typical < recipe.learning.least_typical or not (found.scores >= least).any():
        return []

    def teaching(boxes: Doubles, scores: Doubles, classes: Indices) -> training.Teaching:
        sure, confidences, doubtful = pseudo_labels(scores, typical, least, recipe.learning.doubtful)
        return training.Teaching(boxes[sure], confidences, classes[sure], boxes[doubtful])

    rows = [found.owners == number for number in range(len(images))]
    return [
        teaching(as_fractions(found.boxes[own], size), found.scores[own], found.groups[own])
        for own, size in zip(rows, images.sizes, strict=True)
    ]
