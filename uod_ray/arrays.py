"""Names for the array types that pass between the packages, and the operations on vectors that all use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

Codes = NDArray[np.int8]
"""Directions in 8 bits: each vector along the last axis is scaled so that it reaches 127 or -127."""

Pixels = NDArray[np.uint8]
"""An upright RGB image, (height, width, 3)."""

Boxes = NDArray[np.int32]
"""(p, 4) corners x0, y0, x1, y1 in pixels from the top left, with x1 and y1 exclusive."""

Size = tuple[int, int]
"""(height, width) in pixels."""


def unit(vectors: Floats) -> Floats:
    """Scale to length 1 along the last axis. Zero stays zero."""
    scaled: Floats = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
    return scaled


def as_codes(vectors: Floats) -> Codes:
    peaks = np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-12)
    return np.asarray(np.rint(vectors * (127 / peaks)), np.int8)
