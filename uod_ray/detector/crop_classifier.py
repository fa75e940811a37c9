"""A box's class from the descriptor of its crop, and how sure that class is."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from uod_ray.arrays import Doubles, Flags, Floats, Indices, unit
from uod_ray.detector.classifier import fit_classes
from uod_ray.parameters.refining import CropParameters
from uod_ray.vectors import Classifier

_USUAL_MARGIN = 2
"""In logits, between the median example's best class and its second."""


class Verdicts(NamedTuple):
    classes: Indices
    strangers: Flags
    """Those that are more like the detector's false boxes than like any class."""
    certainties: Doubles
    """From 0 to 1."""


class CropClassifier(NamedTuple):
    """For c classes. A descriptor has 2 d numbers, of which the first d describe the crop's middle."""

    weights: Floats
    """(c + 1, 2 d). The last row is for strangers."""
    biases: Floats
    prototypes: Floats | None = None
    """(c, d) mean middles, whose product with the median example is 1. Without them, all classes are sure."""

    def judge(self, descriptors: Floats) -> Verdicts:
        """The certainty is the class's posterior, lowered for a crop that only resembles its examples."""
        logits = descriptors @ self.weights.T + self.biases
        classes, rows = logits[:, :-1].argmax(axis=1), np.arange(len(logits))
        certainties = np.ones(len(logits))
        if self.prototypes is not None:
            likeness = (_middles(descriptors) * self.prototypes[classes]).sum(axis=1).clip(0, 1)
            certainties *= softmax(logits, axis=1)[rows, classes] * likeness**2
        return Verdicts(classes, logits[:, -1] > logits[rows, classes], certainties)


def fit_crop_classifier(
    descriptors: Floats, classes: Indices, count: int, parameters: CropParameters
) -> CropClassifier:
    """LDA with self-training. The class `count` marks a stranger, and -1 an object whose class is unknown."""
    is_given, guessed = classes >= 0, classes
    for _ in range(parameters.rounds + 1):
        lda = fit_classes(descriptors[guessed >= 0], guessed[guessed >= 0], count + 1, parameters.shrinkage)
        guessed = classes.copy()
        guessed[~is_given] = _surest(lda, descriptors[~is_given], parameters.guesses)
    is_example = is_given & (classes < count)
    examples, classes = descriptors[is_example], classes[is_example]
    factor = _USUAL_MARGIN / max(float(np.median(_best_and_margin(lda, examples)[1])), 1e-6)
    means = np.zeros((count, examples.shape[1] // 2), np.float32)
    np.add.at(means, classes, _middles(examples))
    usual = np.median((_middles(examples) * unit(means)[classes]).sum(axis=1))
    return CropClassifier(factor * lda.weights, factor * lda.biases, unit(means) / max(float(usual), 1e-6))


def _surest(lda: Classifier, descriptors: Floats, most: int) -> Indices:
    """The classes of each class's surer half, of at most `most`. All others get -1."""
    (best, margins), guesses = _best_and_margin(lda, descriptors), np.full(len(descriptors), -1)
    for number in np.unique(best[best < len(lda.biases) - 1]):
        rows = np.flatnonzero(best == number)
        guesses[rows[np.argsort(-margins[rows], kind="stable")[: min(len(rows) // 2, most)]]] = number
    return guesses


def _best_and_margin(lda: Classifier, descriptors: Floats) -> tuple[Indices, Floats]:
    logits = descriptors @ lda.weights.T + lda.biases
    second, first = np.sort(logits, axis=1)[:, -2:].T
    return logits.argmax(axis=1), first - second


def _middles(descriptors: Floats) -> Floats:
    return descriptors[:, : descriptors.shape[1] // 2]
