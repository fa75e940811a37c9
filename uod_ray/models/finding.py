"""From a detector's inputs to an image's objects: the part that jobs and `load_model` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Indices, Size
from uod_ray.boxes import rescale
from uod_ray.detector.classifier import pool_boxes
from uod_ray.detector.inputs import Inputs
from uod_ray.detector.model import Detector
from uod_ray.errors import InputError
from uod_ray.objects.ranking import MOST_OBJECTS, nested_nms
from uod_ray.parameters.detector import PredictionParameters

if TYPE_CHECKING:
    from uod_ray.detector.network import Head


class Findings(NamedTuple):
    """Best first."""

    boxes: Boxes
    """In full-size pixels."""
    scores: Doubles
    groups: Indices


class LoadedDetector:
    """A detector whose heads are ready to run. Making one imports torch."""

    def __init__(self, detector: Detector) -> None:
        from uod_ray.detector.network import load_heads

        self._classifier = detector.classifier
        try:
            self._heads: Sequence[Head] = load_heads(detector.heads)
        except ValueError as error:
            raise InputError(f"the model is damaged: {error}") from None

    def find(self, inputs: Inputs, size: Size, parameters: PredictionParameters) -> Findings:
        fractions, scores = self.predict(inputs, parameters)
        boxes, offsets = rescale(fractions, (1, 1), size), np.array([0, len(scores)])
        chosen, scores = nested_nms(boxes, scores, offsets, MOST_OBJECTS, nested=(parameters.nested,) * 2)
        return Findings(boxes[chosen], scores, self.classify(inputs, fractions[chosen]))

    def predict(self, inputs: Inputs, parameters: PredictionParameters) -> tuple[Doubles, Doubles]:
        """Boxes as shares of the image, and their scores."""
        from uod_ray.detector.prediction import predict

        return predict(self._heads, inputs, parameters)

    def classify(self, inputs: Inputs, fractions: Doubles) -> Indices:
        return self._classifier.classify(pool_boxes(inputs.codes, fractions * (inputs.grid[::-1] * 2)))
