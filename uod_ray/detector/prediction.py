"""From trained heads to an image's boxes, by NMS and box voting (Gidaris and Komodakis, ICCV 2015)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from uod_ray.arrays import Doubles, Floats, Indices, Size
from uod_ray.boxes import box_iou, nms
from uod_ray.detector.inputs import Inputs
from uod_ray.detector.network import Head, as_tensors
from uod_ray.detector.strands import link
from uod_ray.detector.targets import point_places
from uod_ray.parameters.detector import PredictionParameters

_VOTES_AT_ONCE = 128


@torch.inference_mode()
def predict(
    heads: Sequence[Head],
    inputs: Inputs,
    parameters: PredictionParameters,
    device: torch.device | str = "cpu",
) -> tuple[Doubles, Doubles]:
    """At least one box, as shares of the image's width and height, and its score from 0 to 1. Best first."""
    scores, sides = (part.cpu().numpy() for part in average(heads, as_tensors(inputs, device)))
    return choose_boxes(scores, sides, inputs.grid, parameters)


def average(heads: Sequence[Head], tensors: tuple[Tensor, Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """The heads' mean (points,) scores, and (points, 4) distances."""
    logits, distances = (
        torch.stack(parts) for parts in zip(*(head(*tensors) for head in heads), strict=True)
    )
    return logits.sigmoid().mean(dim=0), distances.mean(dim=0)


def choose_boxes(
    point_scores: Floats, sides: Floats, grid: Size, parameters: PredictionParameters
) -> tuple[Doubles, Doubles]:
    """What `predict` gives, from the heads' `average`."""
    scores = point_scores.astype(np.float64)
    count = np.clip((scores > parameters.least_score).sum(), 1, parameters.candidates)
    best = np.argsort(-scores, kind="stable")[: max(count, (scores >= parameters.strong).sum())]
    places, scores = point_places(grid)[best], scores[best]
    boxes = np.hstack([places - sides[best, :2], places + sides[best, 2:]]) / (grid[::-1] * 2)
    boxes = boxes.clip(0, 1)
    kept = nms(boxes, scores, parameters.max_iou, parameters.boxes, parameters.strong)
    pieces = np.split(kept, range(_VOTES_AT_ONCE, len(kept), _VOTES_AT_ONCE))
    voted = np.vstack([_vote(boxes, scores, piece, parameters.voting_iou) for piece in pieces])
    patches = np.array(grid[::-1] * 2)
    linked, scores = link(voted * patches, scores[kept])
    return linked / patches, scores


def _vote(boxes: Doubles, scores: Doubles, kept: Indices, least_iou: float) -> Doubles:
    """Each kept box becomes the weighted mean of those that overlap it."""
    voters = box_iou(boxes[kept], boxes) > least_iou
    voters[np.arange(len(kept)), kept] = True  # even if it has no area
    votes = voters * (scores**2 + 1e-12)
    return np.asarray(votes @ boxes / votes.sum(axis=1, keepdims=True))
