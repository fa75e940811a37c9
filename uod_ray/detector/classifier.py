"""A box's class or group: a linear classifier on its pooled tokens."""

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Codes, Doubles, Flags, Floats, Indices
from uod_ray.vectors import Classifier, discriminants


def pool_boxes(codes: NDArray[np.int8], boxes: Doubles) -> Floats:
    """(p, d) descriptors of length 1, from (h, w, d) tokens and (p, 4) boxes in patches."""
    import torch

    from uod_ray.detector import maps

    return maps.pool_boxes(torch.tensor(codes).float(), torch.tensor(boxes).float()).numpy()


def box_vectors(codes: Codes, fractions: Doubles) -> Codes:
    """`maps.box_vectors` of boxes that are shares of the image."""
    import torch

    from uod_ray.detector import maps

    boxes = torch.tensor(fractions * (codes.shape[1::-1] * 2)).float()
    return maps.box_vectors(torch.tensor(codes).float(), boxes).numpy()


def fit_classes(descriptors: Floats, classes: Indices, count: int, shrinkage: float) -> Classifier:
    """LDA with a shrunk covariance. Every box gets one of the `count` classes that has an example."""
    if not (count and len(classes)):
        return Classifier(np.zeros((count, descriptors.shape[1]), np.float32), np.zeros(count, np.float32))
    sizes = np.bincount(classes, minlength=count)
    means = np.zeros((count, descriptors.shape[1]))
    np.add.at(means, classes, descriptors)
    means /= np.maximum(sizes, 1)[:, None]
    residuals = descriptors - means[classes]
    covariance = residuals.T @ residuals / len(residuals)
    ridge = shrinkage * np.trace(covariance) / len(covariance) + 1e-6
    weights = discriminants(covariance, ridge, means)
    biases = np.log(np.maximum(sizes, 1)) - (weights * means).sum(axis=1) / 2
    positive = 1 + np.linalg.norm(weights, axis=1).max() - biases.min()
    return Classifier(
        weights.astype(np.float32), np.where(sizes > 0, biases + positive, -1).astype(np.float32)
    )


def keep_their_class(
    descriptors: Floats, classes: Indices, mirrored: Flags, count: int, shrinkage: float
) -> Flags:
    """Flag all but the mirrored views of the classes that a mirror turns into others, such as left arrows.

    The classifier of the plain views gives their mirrored views to one other class most often.
    """
    if not mirrored.any():
        return ~mirrored
    plain = fit_classes(descriptors[~mirrored], classes[~mirrored], count, shrinkage)
    votes = np.zeros((count, count + 1), np.int64)
    np.add.at(votes, (classes[mirrored], plain.classify(descriptors[mirrored])), 1)
    own = votes.diagonal().copy()
    np.fill_diagonal(votes, 0)
    is_turned = votes.max(axis=1, initial=0) > own
    return np.asarray(~(mirrored & is_turned[classes]))
