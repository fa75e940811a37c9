"""Many tiny pictures, and settings under which they cost almost nothing."""

import io

import numpy as np
from PIL import Image

SIDE = 168
"""For the backbone, on the demo's drawings."""
FREE = {
    "proposals.method": "benchmarks.free:RandomBoxes",
    "descriptor.method": "benchmarks.free:GridColours",
    "neighbors.count": 4,
    "optimize.relaxation": "none",
    "optimize.runs": 1,
}
BRIEF = {
    "experimental.teaching.steps": 100,
    "experimental.learning.fewest_steps": 50,
    "experimental.learning.self_training_steps": 20,
    "experimental.learning.crops": 2,
    "objects.refine": "none",
}
"""For tests that need a detector, but not a good one."""


def write_labels(file, truth):
    """A CSV of `draw_collection`'s kinds and boxes."""
    rows = [f"{name},{kind},{','.join(map(str, box))}\n" for name, (kind, box) in truth.items()]
    file.write_text("".join(["image,label,x0,y0,x1,y1\n", *rows]))
    return file


def picture(number, side=32):
    """A PNG file of its own for each number."""
    file, noise = io.BytesIO(), np.random.default_rng(number).integers(0, 255, (4, 4, 3), np.uint8)
    Image.fromarray(noise).resize((side, side)).save(file, "PNG")
    return file.getvalue()
