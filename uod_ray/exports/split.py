"""A seeded split into training and validation images, such that validation shows nothing that was taught."""

from collections.abc import Container

import numpy as np

from uod_ray.arrays import Flags
from uod_ray.exports.bundles import LEAST_FRAMES, Scenes
from uod_ray.exports.likeness import compare
from uod_ray.exports.originals import Originals
from uod_ray.exports.parallel import in_parallel
from uod_ray.exports.selection import Selection
from uod_ray.exports.sequences import find_sequences
from uod_ray.exports.sides import choose
from uod_ray.exports.sketch import sketch
from uod_ray.progress import say
from uod_ray.store.shards import key_of

_LARGEST_WHOLE = 0.1
"""Of all images. With no larger bundles, any share can be met within 5 points."""
_CLOSE_COPY_DISTANCE = 0.002


def validation_images(
    selection: Selection, originals: Originals, share: float, seed: int, checked: Container[str]
) -> Flags:
    """Which selected images are held out: about `share` of them, never all, and none if no split exists.

    The `checked` images come first: the user has corrected them, and no model has learnt from them.
    """
    count, (order, sequences, is_video) = len(selection), find_sequences(selection.images)
    sketches = in_parallel("finding copies", lambda at: sketch(originals[at].preview()), order, count)
    scenes = Scenes(compare(sketches, sequences), sequences, is_video)
    draws = np.fromiter((int(key_of(seed, selection.name(at))[:12], 16) for at in order), np.float64, count)
    is_checked = np.fromiter((selection.name(at) in checked for at in order), bool, count)
    classes = selection.classes_by_image()[order]
    wanted = max(min(round(share * count), count - 1), 1)
    largest = min(wanted, _LARGEST_WHOLE * count)

    sizes = scenes.sizes
    is_large = (sizes > largest) & (sizes >= LEAST_FRAMES)
    divided = (scenes.has_frames & (sizes > largest)) | (is_large & (sizes > count / 2))
    held = choose(scenes.bundles(divided, largest), classes, wanted, draws, is_checked)
    if abs(held.sum() - wanted) > wanted / 2 and (is_large & ~divided).any():
        held = choose(scenes.bundles(divided | is_large, largest), classes, wanted, draws, is_checked)
    if not held.any():
        held = choose(
            scenes.bundles(np.ones(count, bool), 1, _CLOSE_COPY_DISTANCE), classes, wanted, draws, is_checked
        )
    if held.any():
        say(f"{count - held.sum():,} images for training, {held.sum():,} for validation")
    return held[np.argsort(order)]
