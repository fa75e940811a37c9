"""A seeded split into training and validation images that keeps copies and near-copies on one side.

Near-copies are found by normalised cross-correlation of tiny grey pictures, and grouped by single linkage.
"""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from uod_ray.arrays import Floats, Indices, unit
from uod_ray.errors import InputError
from uod_ray.exports.originals import Originals, in_parallel
from uod_ray.progress import Progress, say
from uod_ray.store.shards import key_of

_SIDE = 8
_CROP = 0.07  # of the width and height, at each edge
_MIN_CORRELATIONS = (0.9, 0.97, 0.998)
_PAIRS_AT_ONCE = 2**22


def validation_images(originals: Originals, images: Sequence[str], share: float) -> set[str]:
    """About `share` of `images`, and neither none nor all, drawn with the run's seed."""
    seed = (originals.run.manifest.get("config") or {}).get("seed", 0)
    images = sorted(images, key=lambda image: key_of(seed, image))
    views = np.array(in_parallel("finding near-copies", lambda name: _views(originals.preview(name)), images))
    wanted = min(max(round(share * len(images)), 1), len(images) - 1)
    # The frames of a fixed camera are all alike. Then only closer copies can be kept together.
    for min_correlation in _MIN_CORRELATIONS:
        groups = _near_copy_groups(views, min_correlation)
        held_out = np.isin(groups, _choose(groups, wanted))
        if np.bincount(groups).max() <= len(images) / 2 or 0 < wanted / 2 <= held_out.sum():
            break
    if not held_out.any():
        raise InputError("--val needs two exported images that are not copies of each other")
    if min_correlation != _MIN_CORRELATIONS[0]:
        say("warning: most images are alike, so only close copies stay together, and validation will flatter")
    say(f"{len(images) - held_out.sum()} images for training, {held_out.sum()} for validation")
    return {images[index] for index in np.flatnonzero(held_out)}


def _views(picture: Image.Image) -> Floats:
    """(3, d) unit vectors without their mean: of the whole picture, its mirror image and its middle."""
    grey, (width, height) = picture.convert("F"), picture.size
    middle = (_CROP * width, _CROP * height, (1 - _CROP) * width, (1 - _CROP) * height)
    whole, cropped = (
        np.asarray(grey.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR, box)) for box in (None, middle)
    )
    views = np.reshape([whole, whole[:, ::-1], cropped], (3, -1))
    # The constant makes blank pictures copies of each other.
    return unit(np.column_stack([views - views.mean(axis=1, keepdims=True), np.ones(3)]).astype(np.float32))


def _near_copy_groups(views: Floats, min_correlation: float) -> Indices:
    """The connected component of each of the (n, 3, d) pictures."""
    count, groups = len(views), np.arange(len(views))
    wholes, step = np.ascontiguousarray(views[:, 0].T), max(_PAIRS_AT_ONCE // (3 * count), 1)
    with Progress("comparing images", count) as progress:
        for start in range(0, count, step):
            block = views[start : start + step]
            close = np.flatnonzero(block.reshape(-1, len(wholes)) @ wholes >= min_correlation)
            ours, theirs = groups[start + close // (3 * count)], groups[close % count]
            if (new := ours != theirs).any():
                links = coo_array((np.ones(new.sum(), bool), (ours[new], theirs[new])), (count, count))
                groups = connected_components(links, directed=False)[1][groups]
            progress.advance(len(block))
    return groups


def _choose(groups: Indices, wanted: int) -> list[int]:
    """Whole groups, in the order of their first images, of about `wanted` images. Never all groups."""
    sizes, order = np.bincount(groups), list(dict.fromkeys(groups.tolist()))
    chosen, room = [], wanted
    for group in order:
        if sizes[group] <= room:
            chosen.append(group)
            room -= sizes[group]
    left = sorted(set(order) - set(chosen), key=lambda group: sizes[group])
    if len(left) > 1 and (not chosen or sizes[left[0]] < 2 * room):
        chosen.append(left[0])
    return chosen
