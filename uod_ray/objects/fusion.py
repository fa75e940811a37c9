"""One score from 0 to 1 for each box, from the optimisation's ranking and the self-trained detector's."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.boxes import box_areas, box_iou
from uod_ray.objects.ranking import MOST_OBJECTS, fill_in, nested_nms, owners_of, ranks_of

THRESHOLD = 0.5
NESTED = 0.55, 0.75
"""For `nested_nms`, on the scale of `fuse`."""
_RECURRENCE, _EVENNESS, _DETECTOR = 0.4, 0.4, 0.25
"""The exponents of the paper's u, of an image's best score, and of the detector's score."""
FAVOR = 1.2
"""For the proposal that the optimisation itself puts first in its image."""
_FLOOR = 0.05
"""What either ranking gives a box that it does not know."""
LIKELY = 0.38
"""The fused score that becomes THRESHOLD."""
_CROWD_IMAGES, _FAIR = 512, 0.08
_SMALL_SIDES = 5, 14
"""In patches. A proposal's sides are coarse, so up to these sizes it moves towards the detector's box."""


class Candidates(NamedTuple):
    """Detected boxes, and then the proposals. The optimisation's scores play no part yet."""

    boxes: Doubles
    sources: Indices
    """The proposal whose score each takes, ..."""
    agreements: Doubles
    """... and how much of it, from 0 to 1."""
    support: Doubles
    """The detector's score for each."""


def score_proposals(u: Doubles, priors: Floats, offsets: Indices) -> Doubles:
    """Objectness, raised by recurrence and evened out between images. The median image's best box has 1."""
    scores = priors.astype(np.float64) ** (1 - _RECURRENCE) * fill_in(u, priors, offsets) ** _RECURRENCE
    best = np.maximum(np.maximum.reduceat(scores, offsets[:-1]), 1e-100)
    return np.asarray(
        scores / np.repeat(best, np.diff(offsets)) ** _EVENNESS / np.median(best) ** (1 - _EVENNESS)
    )


def pair_up(
    detected: Doubles, scores: Doubles, proposed: Doubles, priors: Floats, patches: int
) -> Candidates:
    """Of one image of so many `patches`. Boxes are shares of its width and height."""
    iou = box_iou(detected, proposed)
    agreements = np.interp(iou, (0.3, 0.7), (0, 1))
    sources, backers = (agreements * priors).argmax(axis=1), (agreements * scores[:, None]).argmax(axis=0)
    own, proposals = np.arange(len(detected)), np.arange(len(proposed))
    pull = np.interp(np.sqrt(box_areas(proposed) * patches), _SMALL_SIDES, (0.6, 0)) * (
        iou[backers, proposals] > 0.55
    )
    return Candidates(
        np.vstack([detected, proposed + pull[:, None] * (detected[backers] - proposed)]),
        np.append(sources, proposals),
        # Less than a proposal gets: a detected box is to add what the proposals lack.
        np.append(0.55 * agreements[own, sources], np.ones(len(proposed))),
        np.append(scores, np.maximum(agreements[backers, proposals] * scores[backers], _FLOOR)),
    )


def fuse(source_scores: Doubles, agreements: Floats, support: Floats) -> Doubles:
    """The weighted geometric mean of both scores, given those of the `Candidates`' sources."""
    ranked = np.maximum(agreements * source_scores, _FLOOR * (agreements < 1))
    return np.asarray(ranked ** (1 - _DETECTOR) * support.astype(np.float64) ** _DETECTOR)


def crowd_factors(boxes: Boxes, scores: Doubles, groups: Indices, offsets: Indices) -> Doubles:
    """For each box 1, or more if its kind comes in crowds, whose members each score little.

    Such a kind has a fair sixth box in the median image, not far below its first. That box becomes LIKELY.
    """
    offsets, factors = offsets[: _CROWD_IMAGES + 1], np.ones(groups.max(initial=-1) + 2)
    chosen, values = nested_nms(
        boxes[: offsets[-1]], scores[: offsets[-1]], offsets, MOST_OBJECTS, _FAIR, NESTED
    )
    owners = owners_of(offsets)[chosen]
    for group in np.setdiff1d(groups[chosen], [-1]):
        own, best = groups[chosen] == group, np.zeros((len(offsets) - 1, MOST_OBJECTS))
        best[owners[own], ranks_of(owners[own])] = values[own]
        first, sixth = np.median(best[:, [0, 5]], axis=0)
        if sixth > max(first / 3, _FAIR):
            factors[group] = max(LIKELY / sixth, 1)
    return factors[groups]


def calibrate(scores: Doubles) -> Doubles:
    """From the scale of `fuse` to about the chance that a box is right."""
    return np.asarray(scores**2 / (scores**2 + LIKELY**2))
