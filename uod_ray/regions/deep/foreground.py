"""A collection's foreground, by linear discriminant analysis (LDA) of its patch tokens, without labels."""

import numpy as np
from scipy import ndimage

from uod_ray.arrays import Doubles, Floats
from uod_ray.parameters.regions import ForegroundParameters
from uod_ray.regions.deep.tokens import Tokens
from uod_ray.vectors import discriminants


def attention_map(tokens: Tokens, parameters: ForegroundParameters) -> Floats:
    """(h, w) 1 for the patches that the class token looks at most, else 0."""
    smooth = ndimage.gaussian_filter(tokens.attention, 1)
    return np.asarray(smooth > np.quantile(smooth, parameters.attended), np.float32)


def fit_foreground(
    patches: Floats, saliency: Floats, novelty: Floats, parameters: ForegroundParameters
) -> Floats:
    """Two (d,) directions, from (m, d) patches and how far each belongs to an object, from 0 to 1.

    The first is fitted once, and takes in all that is salient. The second is refitted to its own labels,
    and settles on the collection's main subjects. Labels count by their patch's `novelty`, or it would
    settle on a fixed camera's scene as readily as on what moves in it.
    """
    mean = patches.mean(axis=0)
    covariance = (patches.T @ patches / len(patches) - np.outer(mean, mean)).astype(np.float64)
    broad = _refit(patches, saliency, novelty, covariance, parameters.broad_ridge, 1)
    refined = _refit(patches, saliency, novelty, covariance, parameters.refined_ridge, parameters.rounds)
    return np.array([broad, refined])


def _refit(
    patches: Floats, labels: Floats, novelty: Floats, covariance: Doubles, ridge: float, rounds: int
) -> Floats:
    direction = np.zeros(patches.shape[1], np.float32)
    for _ in range(rounds):
        labels = labels * novelty
        if not 0 < labels.mean() < 1:
            break
        inside, outside = (side @ patches / side.sum() for side in (labels, 1 - labels))
        direction = discriminants(covariance, ridge, inside - outside).astype(np.float32)
        labels = (patches @ direction > (inside + outside) @ direction / 2).astype(np.float32)
    return direction


def foreground_map(tokens: Tokens, direction: Floats, parameters: ForegroundParameters) -> Floats:
    """(h, w) from 0 to 1, stretched so that every image has some of both."""
    scores = tokens.patches @ direction
    floor, ceiling = np.quantile(scores, [parameters.floor, parameters.ceiling])
    return np.asarray(((scores - floor) / max(ceiling - floor, 1e-12)).clip(0, 1), np.float32)
