"""Many tiny pictures, and settings under which they cost almost nothing."""

import io

import numpy as np
from PIL import Image

FREE = {
    "proposals.method": "benchmarks.free:RandomBoxes",
    "descriptor.method": "benchmarks.free:GridColours",
    "neighbors.count": 4,
    "optimize.relaxation": "none",
    "optimize.runs": 1,
}


def picture(number, side=32):
    """A PNG file of its own for each number."""
    file, noise = io.BytesIO(), np.random.default_rng(number).integers(0, 255, (4, 4, 3), np.uint8)
    Image.fromarray(noise).resize((side, side)).save(file, "PNG")
    return file.getvalue()
