"""Pooling of windows of a feature map to a fixed grid."""

import numpy as np

from uod_ray.arrays import Doubles, Floats

CELLS = 7


def mean_pool(features: Floats, windows: Doubles) -> Floats:
    """(p, CELLS * CELLS, channels) from (h, w, channels) and (p, 4) corners, which need not be whole.

    Fast R-CNN takes each cell's maximum. Then the box of the whole image resembles that of every other
    image, and is chosen in a quarter of them.
    """
    height, width, channels = features.shape
    down = _shares(windows[:, 1], windows[:, 3], height)
    across = _shares(windows[:, 0], windows[:, 2], width)
    rows = (down.reshape(-1, height) @ features.reshape(height, -1)).reshape(-1, CELLS, width, channels)
    return (across[:, None] @ rows).reshape(-1, CELLS * CELLS, channels)


def _shares(starts: Doubles, stops: Doubles, length: int) -> Floats:
    """(p, CELLS, length): each position's weight in each cell. A cell is at least one position long."""
    step = (stops - starts)[:, None, None] / CELLS
    centres = starts[:, None, None] + step * (np.arange(CELLS)[:, None] + 0.5)
    reach, positions = np.maximum(step, 1) / 2, np.arange(length)
    covered = np.clip(centres + reach - positions, 0, 1) - np.clip(centres - reach - positions, 0, 1)
    return np.asarray(covered / covered.sum(axis=2, keepdims=True), np.float32)
