"""Proposals and their objectness, on one scale: merged regions, and instances of the foreground."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Flags, Floats, Pixels
from uod_ray.boxes import box_areas, nms
from uod_ray.regions.deep.foreground import foreground_map
from uod_ray.regions.deep.instances import find_instances, wholeness
from uod_ray.regions.deep.measures import averages, leakage, measure
from uod_ray.regions.deep.merging import merge_regions
from uod_ray.regions.deep.outlines import enclose, tighten, to_pixels
from uod_ray.regions.deep.scene import novelty
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import Tokens

MOST_PROPOSALS = 80
_MAX_IOU = 0.8
_SALIENT_REGIONS = 30
_SMALL_SIDE = 4
"""In patches at zoom 1. Where there is a closer view, smaller boxes come from that alone."""


def saliency_map(tokens: Tokens) -> Floats:
    """(h, w) from 0 to 1: the most salient merged region over each patch. It needs no foreground model."""
    masks = merge_regions(tokens.similarity, tokens.grid)
    saliency = measure(masks, tokens).saliency
    best = nms(enclose(masks), saliency, 0.6, _SALIENT_REGIONS)
    relative = saliency[best] / max(saliency.max(), 1e-12)
    return np.asarray((masks[best] * relative[:, None, None] ** 2).max(axis=0), np.float32)


def score_regions(tokens: Tokens, directions: Floats) -> tuple[Flags, Doubles]:
    """(p, h, w) regions and their objectness, given the two `directions` of `fit_foreground`."""
    broad, refined = (foreground_map(tokens, direction) for direction in directions)
    merged = merge_regions(tokens.similarity, tokens.grid)
    found, (inside, around) = measure(merged, tokens), averages(merged)
    contrast = (inside - around) @ broad.ravel()
    of_merged = found.saliency * found.cut**4 * np.exp(4 * contrast + 7 * found.repetition - 1 / found.side)

    instances = find_instances(refined, tokens.affinity)
    parts = np.array([instance.mask for instance in instances])
    of_parts = 8.5 * wholeness(instances, tokens.affinity) ** 0.4 * leakage(parts, tokens) ** -0.6
    return np.concatenate([parts, merged]), np.concatenate([of_parts, of_merged])


def propose(
    views: Sequence[Tiles], directions: Floats, scene: Floats, pixels: Pixels
) -> tuple[Boxes, Doubles]:
    """The best distinct boxes in `pixels` and their objectness. The last of the `views` is at zoom 1."""
    boxes, scores = _propose_in(views[-1], directions, pixels, scene)
    if len(views) == 1:
        return boxes, scores
    large = _sides(boxes, views[-1], pixels) > _SMALL_SIDE
    large[scores.argmax()] |= not large.any()
    closer, closer_scores = _propose_in(views[0], directions, pixels, scene)
    boxes, scores = np.vstack([boxes[large], closer]), np.append(scores[large], closer_scores)
    kept = nms(boxes, scores, _MAX_IOU, MOST_PROPOSALS)
    return boxes[kept], scores[kept]


def object_sides(views: Sequence[Tiles], directions: Floats, scene: Floats, pixels: Pixels) -> Doubles:
    """The `_sides` of the likely objects among the proposals."""
    boxes, scores = propose(views, directions, scene, pixels)
    likely = nms(boxes, scores, 0.4, 10)
    return _sides(boxes[likely[scores[likely] >= scores.max() / 4]], views[-1], pixels)


def _sides(boxes: Boxes, tiles: Tiles, pixels: Pixels) -> Doubles:
    """The roots of the boxes' areas, in patches."""
    return np.asarray(np.sqrt(box_areas(boxes)) * max(tiles.grid) / max(pixels.shape[:2]))


def _propose_in(tiles: Tiles, directions: Floats, pixels: Pixels, scene: Floats) -> tuple[Boxes, Doubles]:
    size, grid, boxes, scores = (pixels.shape[0], pixels.shape[1]), tiles.grid, [], []
    for tokens, origin in zip(tiles.tokens, tiles.origins, strict=True):
        # A copy, so that its matrices do not outlive its turn.
        masks, objectness = score_regions(replace(tokens), directions)
        own, extent, shift = enclose(masks), np.array([0, 0, *tokens.grid[::-1]]), np.tile(origin[::-1], 2)
        # A region that reaches a seam may be cut short. The next tile holds it whole, or else zoom 1 does.
        whole = ~((own == extent) & (extent + shift != [0, 0, *grid[::-1]])).any(axis=1)
        boxes.append(to_pixels((own + shift)[whole], grid, size))
        scores.append(objectness[whole])
    found = np.concatenate(boxes)
    objectness = np.concatenate(scores) * novelty(found, pixels, scene)
    kept = nms(found, objectness, _MAX_IOU, MOST_PROPOSALS)
    return tighten(found[kept], pixels, max(size) // max(grid)), objectness[kept]
