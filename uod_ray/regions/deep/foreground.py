"""One linear model that tells a collection's objects from their backgrounds, learnt without labels."""

import numpy as np
from scipy import ndimage

from uod_ray.arrays import Flags, Floats
from uod_ray.regions.deep.tokens import Tokens

ROUNDS = 15
_FIRST_SHARE = 0.3
_RIDGE = 1e-3
_FLOOR, _CEILING = 0.05, 0.99


def first_guess(tokens: Tokens) -> Flags:
    """(h, w) the patches that the class token looks at most."""
    smooth = ndimage.gaussian_filter(tokens.attention, 1)
    return np.asarray(smooth > np.quantile(smooth, 1 - _FIRST_SHARE))


def fit_foreground(patches: Floats, guess: Flags, rounds: int = ROUNDS) -> Floats:
    """The (d,) direction of Fisher's discriminant for (m, d) patches, refitted to its own verdicts."""
    mean = patches.mean(axis=0)
    covariance = (patches.T @ patches / len(patches) - np.outer(mean, mean)).astype(np.float64)
    precision = np.linalg.inv(covariance + _RIDGE * np.eye(len(mean)))
    direction = np.zeros_like(mean)
    for _ in range(rounds):
        if guess.all() or not guess.any():
            break
        inside, outside = (side.astype(np.float32) @ patches / side.sum() for side in (guess, ~guess))
        direction = (precision @ (inside - outside)).astype(np.float32)
        guess = patches @ direction > (inside + outside) @ direction / 2
    return np.asarray(direction, np.float32)


def foreground_map(tokens: Tokens, direction: Floats) -> Floats:
    """(h, w) from 0 to 1, stretched so that every image has some of both."""
    scores = tokens.patches @ direction
    floor, ceiling = np.quantile(scores, [_FLOOR, _CEILING])
    return np.asarray(((scores - floor) / max(ceiling - floor, 1e-12)).clip(0, 1), np.float32)
