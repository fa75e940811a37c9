"""A collection's foreground, by linear discriminant analysis (LDA) of its patch tokens, without labels."""

import numpy as np
from scipy import ndimage

from uod_ray.arrays import Floats
from uod_ray.regions.deep.tokens import Tokens

_FLOOR, _CEILING = 0.05, 0.99


def attention_map(tokens: Tokens) -> Floats:
    """(h, w) 1 for the 30% of patches that the class token looks at most, else 0."""
    smooth = ndimage.gaussian_filter(tokens.attention, 1)
    return np.asarray(smooth > np.quantile(smooth, 0.7), np.float32)


def fit_foreground(patches: Floats, saliency: Floats) -> Floats:
    """Two (d,) directions, from (m, d) patches and how far each belongs to an object, from 0 to 1.

    The first is fitted once, and takes in all that is salient. The second is refitted 15 times to its own
    labels, and settles on the collection's main subjects.
    """
    mean = patches.mean(axis=0)
    covariance = (patches.T @ patches / len(patches) - np.outer(mean, mean)).astype(np.float64)
    identity = np.eye(len(mean))
    fits = ((1e-2, 1), (1e-3, 15))
    return np.array(
        [_lda(patches, saliency, covariance + ridge * identity, rounds) for ridge, rounds in fits]
    )


def _lda(patches: Floats, labels: Floats, covariance: np.ndarray, rounds: int) -> Floats:
    precision, direction = np.linalg.inv(covariance), np.zeros(patches.shape[1], np.float32)
    for _ in range(rounds):
        if not 0 < labels.mean() < 1:
            break
        inside, outside = (side @ patches / side.sum() for side in (labels, 1 - labels))
        direction = (precision @ (inside - outside)).astype(np.float32)
        labels = (patches @ direction > (inside + outside) @ direction / 2).astype(np.float32)
    return direction


def foreground_map(tokens: Tokens, direction: Floats) -> Floats:
    """(h, w) from 0 to 1, stretched so that every image has some of both."""
    scores = tokens.patches @ direction
    floor, ceiling = np.quantile(scores, [_FLOOR, _CEILING])
    return np.asarray(((scores - floor) / max(ceiling - floor, 1e-12)).clip(0, 1), np.float32)
