"""Each image's objects, once the optimisation has scored its regions: in a collection, or in a block."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.boxes import box_areas
from uod_ray.objects import fusion
from uod_ray.objects.ranking import MOST_OBJECTS, WEAKER_RANKS, best_of, nested_nms, owners_of, ranks_of
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.certainty import certainty

_AUTO_SHARE = 0.5


class Pool(NamedTuple):
    """The `Candidates` of several images end to end, with their groups."""

    offsets: Indices
    boxes: Boxes
    sources: Indices
    agreements: Floats
    support: Floats
    groups: Indices


class Standard(NamedTuple):
    """What a candidate's score is measured against. All blocks take it from one sample."""

    prominence: float
    """Of the median image."""
    has_blobs: bool
    crowds: Mapping[int, float] | None = None
    """By group. With None, the images at hand give them."""


class Selection(NamedTuple):
    owners: Indices
    boxes: Boxes
    scores: Doubles
    groups: Indices
    firsts: Indices
    """For each image, the proposal behind its first object, counted within the image."""
    crowds: Mapping[int, float]


def select_candidates(
    pool: Pool,
    scores: Floats,
    priors: Floats,
    offsets: Indices,
    standard: Standard,
    wanted: int | str,
    recipe: Recipe,
) -> Selection:
    """With a detector. `scores`, `priors` and `offsets` are the proposals'."""
    owners = owners_of(pool.offsets)
    proposals = offsets[owners] + pool.sources
    fused = fusion.fuse(scores[proposals], pool.agreements, pool.support, recipe.pairing.floor, recipe.fusion)
    crowds = {} if standard.has_blobs else standard.crowds  # a blob loses nothing by being one of many
    if crowds is None:
        crowds = fusion.crowd_factors(pool.boxes, fused, pool.groups, pool.offsets, recipe.fusion)
    for group, factor in crowds.items():
        fused[pool.groups == group] *= factor
    fused *= certainty(standard.prominence, priors[proposals], recipe.certainty)

    count = wanted if isinstance(wanted, int) else MOST_OBJECTS
    nested = recipe.fusion.inside, recipe.fusion.around
    unlike = recipe.fusion.unlike if standard.has_blobs else np.inf
    chosen, fused = nested_nms(pool.boxes, fused, pool.offsets, count, nested=nested, unlike=unlike)
    owners, firsts = owners[chosen], np.zeros(len(offsets) - 1, np.int64)
    is_first = ranks_of(owners) == 0
    firsts[owners[is_first]] = pool.sources[chosen[is_first]]
    calibrated = fusion.calibrate(fused, recipe.fusion)
    return Selection(owners, pool.boxes[chosen], calibrated, pool.groups[chosen], firsts, crowds)


def select_regions(
    boxes: Boxes, scores: Doubles, offsets: Indices, wanted: int | str
) -> tuple[Indices, Doubles]:
    """Without a detector: as `nested_nms`, but an image whose scores are all 0 gets its largest box."""
    firsts = np.maximum.reduceat(scores, offsets[:-1])
    if isinstance(wanted, int):
        chosen, values = nested_nms(boxes, scores, offsets, wanted)
    else:
        chosen, values = nested_nms(boxes, scores, offsets, WEAKER_RANKS, strong=auto_threshold(firsts))
    lacking = np.flatnonzero(firsts <= 0)
    largest = best_of(box_areas(boxes), offsets)[lacking] if len(lacking) else lacking
    places = np.searchsorted(np.sort(chosen), largest)
    return np.insert(chosen, places, largest), np.insert(values, places, 0)


def auto_threshold(firsts: Doubles) -> float:
    """The optimisation's scores have no scale, so `auto` takes them against the median image's best."""
    return max(_AUTO_SHARE * float(np.median(firsts)), 5e-324)
