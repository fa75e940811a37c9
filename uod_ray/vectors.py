"""What several parts do with token vectors: pooling, linear discriminants, and the nearest mean."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices, unit


class Classifier(NamedTuple):
    weights: Floats
    """(c, d)"""
    biases: Floats
    """(c,). A vector whose best score is negative is of no class."""

    def classify(self, descriptors: Floats) -> Indices:
        """Each descriptor's class, or -1."""
        scores = descriptors @ self.weights.T + self.biases
        return np.asarray(np.column_stack([np.zeros(len(scores)), scores]).argmax(axis=1) - 1)


def pool(patches: Floats, weights: Floats) -> Floats:
    """(p, d) weighted means of the (h, w, d) `patches`, each of length 1. `weights` is (p, h, w)."""
    height, width, length = patches.shape
    return unit(weights.reshape(-1, height * width) @ patches.reshape(-1, length))


def discriminants(covariance: Doubles, ridge: float, means: Doubles | Floats) -> Doubles:
    """The directions of linear discriminant analysis (LDA): each of the (c, d) `means`, whitened twice."""
    return np.asarray(np.linalg.solve(covariance + ridge * np.eye(len(covariance)), means.T).T, np.float64)


def nearest_mean(descriptors: Floats, groups: Indices, least: float) -> Classifier:
    """A vector joins the group whose mean it is most like, given `least` times the median member's cosine.

    `descriptors` is (m, d), each of length 1, and `groups` is (m,), from 0.
    """
    means = np.zeros((groups.max(initial=-1) + 1, descriptors.shape[1]), np.float32)
    np.add.at(means, groups, descriptors)
    means = unit(means)
    usual = np.median((descriptors * means[groups]).sum(axis=1)) if len(groups) else 0
    return Classifier(means, np.full(len(means), -least * usual, np.float32))
