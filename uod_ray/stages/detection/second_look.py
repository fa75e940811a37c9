"""What `learn` and `detect` do between the detector's boxes in sections and the objects of the images."""

from uod_ray.execution.context import Stopwatch
from uod_ray.models.weights import Weights
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Style, prompted
from uod_ray.stages.detection import crop_classes, outlines
from uod_ray.stages.detection.detections import Detect
from uod_ray.stages.detection.sections import Cut
from uod_ray.vectors import Classifier

_SEGMENTER_SECONDS, _CROP_SECONDS = 0.1, 0.03
"""Of a box, on one core."""


def run(
    timed: Stopwatch,
    cut: Cut,
    step: Detect,
    segmenter: tuple[Weights, Style] | None,
    crops: Classifier | None,
) -> Objects:
    """The objects of the sections: detected, then tightened by the `segmenter`, then classed by `crops`."""
    found, rescores = timed("detections", lambda context: cut.detect(context, step)), False
    likely = len(prompted(found, timed.context.config.experimental.tightening))
    timed.context.runner.expect(likely * (_SEGMENTER_SECONDS * bool(segmenter) + _CROP_SECONDS * bool(crops)))
    if segmenter:
        weights, style = segmenter
        segment, rescores = outlines.Segment(weights, timed.context.config.experimental.views), style.rescores
        found = timed("refinement", outlines.tightened, cut.parts, found, segment, style)
    if crops:
        classify = crop_classes.ClassifyCrops(step.tokens, crops)
        found = timed("classes", crop_classes.run, cut.parts, found, classify, rescores)
    timed.context.runner.fail_with(cut.images.take(cut.sections.owners), cut.parts)
    return found
