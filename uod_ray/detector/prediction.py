"""From trained heads to an image's boxes, by NMS and box voting (Gidaris and Komodakis, ICCV 2015)."""

from collections.abc import Sequence

import numpy as np
import torch

from uod_ray.arrays import Doubles
from uod_ray.boxes import box_iou, nms
from uod_ray.detector.inputs import Inputs
from uod_ray.detector.network import Head, as_tensors
from uod_ray.detector.targets import point_places

_MOST_BOXES = 100
_CANDIDATES = 1500
_LEAST_SCORE = 0.03
_MAX_IOU, _VOTING_IOU = 0.45, 0.6


@torch.inference_mode()
def predict(heads: Sequence[Head], inputs: Inputs) -> tuple[Doubles, Doubles]:
    """At least one box, as shares of the image's width and height, and its score from 0 to 1. Best first."""
    tensors = as_tensors(inputs)
    logits, distances = (
        torch.stack(parts) for parts in zip(*(head(*tensors) for head in heads), strict=True)
    )
    scores, sides = logits.sigmoid().mean(dim=0).double().numpy(), distances.mean(dim=0).numpy()
    best = np.argsort(-scores, kind="stable")[: np.clip((scores > _LEAST_SCORE).sum(), 1, _CANDIDATES)]
    places, scores = point_places(inputs.grid)[best], scores[best]
    boxes = np.hstack([places - sides[best, :2], places + sides[best, 2:]]) / (inputs.grid[::-1] * 2)
    boxes = boxes.clip(0, 1)
    kept = nms(boxes, scores, _MAX_IOU, _MOST_BOXES)
    voters = box_iou(boxes[kept], boxes) > _VOTING_IOU
    voters[np.arange(len(kept)), kept] = True  # even if it has no area
    votes = voters * (scores**2 + 1e-12)
    return votes @ boxes / votes.sum(axis=1, keepdims=True), scores[kept]
