"""Proposals and their objectness, on one scale: merged regions, and instances of the foreground."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Flags, Floats, Pixels
from uod_ray.boxes import box_areas, nms
from uod_ray.parameters.regions import (
    ForegroundParameters,
    ProposalParameters,
    SaliencyParameters,
)
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.instances import find_instances, wholeness
from uod_ray.regions.deep.measures import averages, leakage, measure
from uod_ray.regions.deep.merging import merge_regions
from uod_ray.regions.deep.outlines import enclose, tighten, to_pixels
from uod_ray.regions.deep.scene import novelty
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import Tokens


class ForegroundModel(NamedTuple):
    """What was fitted to a collection, with the parameters of that fit."""

    directions: Floats
    """(2, d) of `fit_foreground`."""
    scene: Floats
    parameters: ForegroundParameters
    saliency: SaliencyParameters


def saliency_map(tokens: Tokens, saliency: SaliencyParameters, parameters: ForegroundParameters) -> Floats:
    """(h, w) from 0 to 1: the most salient merged region over each patch. It needs no foreground model."""
    masks = merge_regions(tokens.similarity, tokens.grid, saliency)
    scores = measure(masks, tokens, saliency).saliency
    best = nms(enclose(masks), scores, parameters.salient_iou, parameters.salient_regions)
    relative = scores[best] / max(scores.max(), 1e-12)
    return np.asarray((masks[best] * relative[:, None, None] ** 2).max(axis=0), np.float32)


def score_regions(
    tokens: Tokens, model: ForegroundModel, weights: ProposalParameters
) -> tuple[Flags, Doubles]:
    """(p, h, w) regions and their objectness."""
    broad, refined = (foreground_map(tokens, direction, model.parameters) for direction in model.directions)
    merged = merge_regions(tokens.similarity, tokens.grid, model.saliency)
    found = measure(merged, tokens, model.saliency)
    inside, around = averages(merged)
    contrast = (inside - around) @ broad.ravel()
    exponent = weights.contrast * contrast + weights.repetition * found.repetition
    of_merged = found.saliency * found.cut**weights.cut * np.exp(exponent - weights.smallness / found.side)

    instances = find_instances(refined, tokens.affinity, weights, model.saliency.least_to_cut)
    parts = np.array([instance.mask for instance in instances])
    of_parts = (
        weights.instances
        * wholeness(instances, tokens.affinity, weights) ** weights.wholeness
        * leakage(parts, tokens, model.saliency) ** -model.saliency.leakage
    )
    return np.concatenate([parts, merged]), np.concatenate([of_parts, of_merged])


def propose(
    views: Sequence[Tiles], pixels: Pixels, model: ForegroundModel, parameters: ProposalParameters
) -> tuple[Boxes, Doubles]:
    """The best distinct boxes in `pixels` and their objectness. The last of the `views` is at zoom 1."""
    boxes, scores = _propose_in(views[-1], pixels, model, parameters)
    if len(views) == 1:
        return boxes, scores
    large = _sides(boxes, views[-1], pixels) > parameters.small_side
    large[scores.argmax()] |= not large.any()
    closer, closer_scores = _propose_in(views[0], pixels, model, parameters)
    boxes, scores = np.vstack([boxes[large], closer]), np.append(scores[large], closer_scores)
    kept = nms(boxes, scores, parameters.max_iou, parameters.count)
    return boxes[kept], scores[kept]


def _sides(boxes: Boxes, tiles: Tiles, pixels: Pixels) -> Doubles:
    """The roots of the boxes' areas, in patches."""
    return np.asarray(np.sqrt(box_areas(boxes)) * max(tiles.grid) / max(pixels.shape[:2]))


def _propose_in(
    tiles: Tiles, pixels: Pixels, model: ForegroundModel, parameters: ProposalParameters
) -> tuple[Boxes, Doubles]:
    size, grid, boxes, scores = (pixels.shape[0], pixels.shape[1]), tiles.grid, [], []
    for tokens, origin in zip(tiles.tokens, tiles.origins, strict=True):
        # A copy, so that its matrices do not outlive its turn.
        masks, objectness = score_regions(replace(tokens), model, parameters)
        own, extent, shift = enclose(masks), np.array([0, 0, *tokens.grid[::-1]]), np.tile(origin[::-1], 2)
        # A region that reaches a seam may be cut short. The next tile holds it whole, or else zoom 1 does.
        whole = ~((own == extent) & (extent + shift != [0, 0, *grid[::-1]])).any(axis=1)
        boxes.append(to_pixels((own + shift)[whole], grid, size))
        scores.append(objectness[whole])
    found = np.concatenate(boxes)
    objectness = np.concatenate(scores) * novelty(found, pixels, model.scene, parameters)
    kept = nms(found, objectness, parameters.max_iou, parameters.count)
    return tighten(found[kept], pixels, max(size) // max(grid), parameters.edge), objectness[kept]
