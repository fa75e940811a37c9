"""A box's class or group: a linear classifier on its pooled tokens."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Floats, Indices, unit

_SPREAD = 0.25
"""Of the Gaussian that pools a box's tokens, as a share of its sides. Its corners are often background."""
_SHRINKAGE = 0.3


class Classifier(NamedTuple):
    weights: Floats
    """(c, d)"""
    biases: Floats
    """(c,). A box whose best score is negative is of no class."""

    def classify(self, descriptors: Floats) -> Indices:
        """Each descriptor's class, or -1."""
        scores = descriptors @ self.weights.T + self.biases
        return np.asarray(np.column_stack([np.zeros(len(scores)), scores]).argmax(axis=1) - 1)


def pool_boxes(codes: NDArray[np.int8], boxes: Doubles) -> Floats:
    """(p, d) descriptors of length 1, from (h, w, d) tokens and (p, 4) boxes in patches."""
    height, width, length = codes.shape
    centers, spreads = (
        (boxes[:, :2] + boxes[:, 2:]) / 2,
        np.maximum(_SPREAD * (boxes[:, 2:] - boxes[:, :2]), 0.35),
    )
    columns, rows = (
        np.exp(-(((np.arange(count) + 0.5 - centers[:, axis, None]) / spreads[:, axis, None]) ** 2) / 2)
        for axis, count in enumerate((width, height))
    )
    # Rounding the tails to 0 keeps denormal numbers, which are slow, out of the product.
    weights = (rows.round(4)[:, :, None] * columns.round(4)[:, None]).astype(np.float32)
    return unit(weights.reshape(-1, height * width) @ unit(codes.reshape(-1, length).astype(np.float32)))


def fit_classes(descriptors: Floats, classes: Indices, count: int) -> Classifier:
    """LDA with a shrunk covariance. Every box gets one of the `count` classes that has an example."""
    if not (count and len(classes)):
        return Classifier(np.zeros((count, descriptors.shape[1]), np.float32), np.zeros(count, np.float32))
    members = np.eye(count)[classes]
    sizes = members.sum(axis=0)
    means = members.T @ descriptors / np.maximum(sizes, 1)[:, None]
    residuals = descriptors - means[classes]
    covariance = residuals.T @ residuals / len(residuals)
    ridge = _SHRINKAGE * np.trace(covariance) / len(covariance) + 1e-6
    weights = np.linalg.solve(covariance + ridge * np.eye(len(covariance)), means.T).T
    biases = np.log(np.maximum(sizes, 1)) - (weights * means).sum(axis=1) / 2
    positive = 1 + np.linalg.norm(weights, axis=1).max() - biases.min()
    return Classifier(
        weights.astype(np.float32), np.where(sizes > 0, biases + positive, -1).astype(np.float32)
    )


def nearest_mean(descriptors: Floats, groups: Indices, least: float) -> Classifier:
    """A box joins the group whose mean it is most like, given `least` times the median member's cosine."""
    means = np.zeros((groups.max(initial=-1) + 1, descriptors.shape[1]), np.float32)
    np.add.at(means, groups, descriptors)
    means = unit(means)
    usual = np.median((descriptors * means[groups]).sum(axis=1)) if len(groups) else 0
    return Classifier(means, np.full(len(means), -least * usual, np.float32))
