"""Proposals and descriptors that cost almost nothing, so that a measurement shows the engine alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BOXES, GRID = 40, 4


class RandomBoxes:
    """Boxes at random places, with priors."""

    def propose(self, pixels: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[Any]:
        sides = np.array(pixels.shape[1::-1])
        starts, ends = rng.random((BOXES, 2)) * 0.4, 0.6 + rng.random((BOXES, 2)) * 0.4
        return np.column_stack([starts * sides, ends * sides, rng.uniform(0.5, 1, BOXES)])


class GridColours:
    """The colours at a grid of points in each box. They are positive, so every pair keeps all its scores."""

    def describe(self, pixels: NDArray[np.uint8], boxes: NDArray[np.int32]) -> NDArray[Any]:
        fractions = (np.arange(GRID) + 0.5) / GRID
        x, y = (boxes[:, [a]] + (boxes[:, [a + 2]] - boxes[:, [a]]) * fractions for a in (0, 1))
        colours: NDArray[np.uint8] = pixels[y.astype(int)[:, :, None], x.astype(int)[:, None]]
        return (1.0 + colours.reshape(len(boxes), -1)) / 256
