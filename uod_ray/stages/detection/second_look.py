"""What `learn` and `detect` do between the detector's boxes in sections and the objects of the images."""

from typing import NamedTuple

from uod_ray.detector.crop_classifier import CropClassifier
from uod_ray.execution.context import Stopwatch
from uod_ray.models.weights import Weights
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Style, prompted
from uod_ray.stages.detection import crop_classes, outlines
from uod_ray.stages.detection.detections import Detect
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.input.features import Encode

_SEGMENTER_SECONDS, _CROP_SECONDS = 0.1, 0.03
"""Of a box, on one core."""


class Refiner(NamedTuple):
    """The segmenter that tightens boxes, and how they move to its outlines."""

    weights: Weights
    style: Style


def find(timed: Stopwatch, cut: Cut, step: Detect, refiner: Refiner | None) -> Objects:
    """The objects of the sections: detected, and then tightened."""
    found = timed("detections", lambda context: cut.detect(context, step))
    if not refiner:
        return found
    _expect(timed, found, _SEGMENTER_SECONDS)
    segment = outlines.Segment(refiner.weights, timed.context.config.experimental.views)
    found = timed("refinement", outlines.tightened, cut.parts, found, segment, refiner.style)
    timed.context.runner.fail_with(cut.images.take(cut.sections.owners), cut.parts)
    return found


def classify(
    timed: Stopwatch,
    cut: Cut,
    found: Objects,
    tokens: Encode,
    crops: CropClassifier | None,
    threshold: float,
    refiner: Refiner | None,
) -> Objects:
    """What `find` gave, with the classes of `crops`. A stranger's score is lowered if `refiner` rescores."""
    if not crops:
        return found
    _expect(timed, found, _CROP_SECONDS)
    step, rescores = crop_classes.ClassifyCrops(tokens, crops), bool(refiner and refiner.style.rescores)
    found = timed("classes", crop_classes.run, cut.parts, found, step, threshold, rescores)
    timed.context.runner.fail_with(cut.images.take(cut.sections.owners), cut.parts)
    return found


def _expect(timed: Stopwatch, found: Objects, seconds: float) -> None:
    timed.context.runner.expect(seconds * len(prompted(found, timed.context.config.experimental.tightening)))
