"""One score from 0 to 1 for each box, from the optimisation's ranking and the self-trained detector's."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.boxes import box_areas, box_iou
from uod_ray.objects.ranking import WEAKER_RANKS, fill_in, nested_nms, owners_of, ranks_of
from uod_ray.parameters.objects import FusionParameters, PairingParameters, RankingParameters

THRESHOLD = 0.5


class Candidates(NamedTuple):
    """Detected boxes, and then the proposals. The optimisation's scores play no part yet."""

    boxes: Doubles
    sources: Indices
    """The proposal whose score each takes, ..."""
    agreements: Doubles
    """... and how much of it, from 0 to 1."""
    support: Doubles
    """The detector's score for each."""


def score_proposals(
    u: Doubles, priors: Floats, offsets: Indices, parameters: RankingParameters, typical: float | None = None
) -> tuple[Floats, float]:
    """Objectness, raised by recurrence and evened out between images. A `typical` best box has 1.

    Unless it is given, that is the median image's. It is returned too.
    """
    recurrence, evenness = parameters.recurrence, parameters.evenness
    scores = priors.astype(np.float64) ** (1 - recurrence) * fill_in(u, priors, offsets) ** recurrence
    best = np.maximum(np.maximum.reduceat(scores, offsets[:-1]), 1e-100)
    own_best, typical = np.repeat(best, np.diff(offsets)), typical or float(np.median(best))
    return (scores / own_best**evenness / typical ** (1 - evenness)).astype(np.float32), typical


def pair_up(
    detected: Doubles,
    scores: Doubles,
    proposed: Doubles,
    priors: Floats,
    patches: int,
    parameters: PairingParameters,
) -> Candidates:
    """Of one image of so many `patches`. Boxes are shares of its width and height."""
    iou = box_iou(detected, proposed)
    agreements = np.interp(iou, (parameters.least_iou, parameters.full_iou), (0, 1))
    sources = (agreements * priors).argmax(axis=1)[: parameters.detected]
    backers = (agreements * scores[:, None]).argmax(axis=0)
    own, proposals = np.arange(len(sources)), np.arange(len(proposed))
    sides = np.sqrt(box_areas(proposed) * patches)
    pull = np.interp(sides, (parameters.small_side, parameters.large_side), (parameters.pull, 0))
    pull *= iou[backers, proposals] > parameters.pull_iou
    return Candidates(
        np.vstack([detected[own], proposed + pull[:, None] * (detected[backers] - proposed)]),
        np.append(sources, proposals),
        np.append(parameters.detected_share * agreements[own, sources], np.ones(len(proposed))),
        np.append(
            scores[own], np.maximum(agreements[backers, proposals] * scores[backers], parameters.floor)
        ),
    )


def fuse(
    source_scores: Floats, agreements: Floats, support: Floats, floor: float, parameters: FusionParameters
) -> Doubles:
    """The weighted geometric mean of both scores, given those of the `Candidates`' sources."""
    ranked = np.maximum(agreements * source_scores, floor * (agreements < 1))
    return np.asarray(ranked ** (1 - parameters.detector) * support.astype(np.float64) ** parameters.detector)


def crowd_factors(
    boxes: Boxes, scores: Doubles, groups: Indices, offsets: Indices, parameters: FusionParameters
) -> dict[int, float]:
    """By group, a factor for those that come in crowds, whose members each score little.

    The factor brings the last of a crowd's boxes in the median image to the score `likely`.
    """
    offsets = offsets[: parameters.crowd_images + 1]
    end, nested = offsets[-1], (parameters.inside, parameters.around)
    chosen, values = nested_nms(boxes[:end], scores[:end], offsets, WEAKER_RANKS, parameters.fair, nested)
    owners = owners_of(offsets)[chosen]

    def first_and_last(members: list[int]) -> list[float]:
        own, best = np.isin(groups[chosen], members), np.zeros((len(offsets) - 1, WEAKER_RANKS))
        best[owners[own], ranks_of(owners[own])] = values[own]
        return list(np.median(best[:, [0, parameters.crowd - 1]], axis=0).tolist())

    kinds, factors = [[group] for group in np.setdiff1d(groups[chosen], [-1]).tolist()], dict[int, float]()
    # A crowd may be split into several groups. Each is then in most images, and is never likely.
    weak = [kind[0] for kind in kinds if 0 < first_and_last(kind)[0] < parameters.likely]
    for kind in [*kinds, weak]:
        first, last = first_and_last(kind)
        if last > max(first / parameters.crowd_ratio, parameters.fair):
            factors |= dict.fromkeys(kind, max(parameters.likely / last, 1.0))
    return factors


def calibrate(scores: Doubles, parameters: FusionParameters) -> Doubles:
    """From the scale of `fuse` to one from 0 to 1, on which `likely` becomes THRESHOLD."""
    return np.asarray(scores**2 / (scores**2 + parameters.likely**2))
