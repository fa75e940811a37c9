"""Whether anything stands out at all. Objectness has one scale in all collections, which ranks do not."""

import numpy as np

from uod_ray.arrays import Doubles, Floats
from uod_ray.boxes import box_areas
from uod_ray.parameters.regions import CertaintyParameters


def prominence(
    boxes: Doubles, objectness: Doubles | Floats, patches: int, parameters: CertaintyParameters
) -> float:
    """The objectness of an image's best proposal, without the handicap that a small one has.

    `boxes` are shares of the width and height of an image of so many `patches`.
    """
    best = objectness.argmax()
    side = max(float(np.sqrt(box_areas(boxes)[best] * patches)), parameters.least_side)
    return float(objectness[best] * np.exp(parameters.smallness / side))


def certainty(usual: float, objectness: Floats, parameters: CertaintyParameters) -> Doubles:
    """A factor on the score of each box, given the median image's prominence.

    It is 1 if that is high, and else only for a box whose own `objectness` is high, as among empty frames.
    """
    levels = parameters.doubtful, parameters.sure
    return np.asarray(np.interp(np.maximum(objectness, usual), levels, (parameters.least, 1)))
