"""A box's class from its own crop, in which even a small object has many patches."""

from dataclasses import replace

import numpy as np
from PIL import Image

from uod_ray.arrays import Doubles, Floats, Indices, Pixels, Size, unit
from uod_ray.detector.crop_classifier import Verdicts
from uod_ray.models.backbone import Backbone
from uod_ray.objects.table import Objects

_PATCHES, _MARGIN, _SIDES = 8, 0.08, 0.5
"""A crop's side, the share of its box that it shows around it, and the weight of its two halves' difference.
They give a stored model its meaning."""
_CROPS_AT_ONCE = 32


def describe_crops(backbone: Backbone, pixels: Pixels, size: Size, boxes: Doubles) -> Floats:
    """(p, 2 d), for at least one box in an image of `size`, of which `pixels` may be a smaller copy.

    First comes the mean token of the crop's middle, which holds no background. That hardly changes in a
    mirror, so then comes its left half's mean token less its right half's.
    """
    picture, side, descriptors = Image.fromarray(pixels), _PATCHES * backbone.patch, []
    margins = _MARGIN * np.tile(boxes[:, 2:] - boxes[:, :2], 2) * [-1, -1, 1, 1]
    windows = ((boxes + margins) / (size[::-1] * 2)).clip(0, 1) * (picture.size * 2)
    middle, half = slice(_PATCHES // 4, -_PATCHES // 4), _PATCHES // 2
    for some in np.split(windows, range(_CROPS_AT_ONCE, len(windows), _CROPS_AT_ONCE)):
        crops = [picture.resize((side, side), Image.Resampling.BICUBIC, tuple(window)) for window in some]
        for tokens in backbone.tokens(list(map(np.asarray, crops))):
            columns = tokens.patches.mean(axis=0)
            sides = columns[:half].mean(axis=0) - columns[half:].mean(axis=0)
            descriptors.append(
                np.append(unit(tokens.patches[middle, middle].mean(axis=(0, 1))), _SIDES * sides)
            )
    return np.array(descriptors, np.float32)


def reclassified(
    objects: Objects, rows: Indices, verdicts: Verdicts, stranger: float, floors: tuple[float, float]
) -> Objects:
    """With the `verdicts` in these `rows`. A stranger's score is multiplied by `stranger`.

    Doubt about a class draws a score towards the nearer of the two `floors` below it. With the threshold as
    one, it changes the order of the reported boxes, and not which they are.
    """
    groups, scores = objects.groups.copy(), objects.scores.copy()
    own = scores[rows] * np.where(verdicts.strangers, stranger, 1)
    floor = np.where(own >= max(floors), max(floors), np.minimum(own, min(floors)))
    groups[rows], scores[rows] = verdicts.classes, floor + (own - floor) * verdicts.certainties
    return replace(objects, groups=groups, scores=scores).take(np.lexsort((-scores, objects.owners)))
