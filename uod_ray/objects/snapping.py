"""Outlines without a segmenter: the salient merged regions that a loose box overlaps."""

from dataclasses import replace

import numpy as np

from uod_ray.arrays import Doubles, Pixels
from uod_ray.boxes import box_iou, paired_iou
from uod_ray.objects.tightening import Outlines
from uod_ray.parameters.refining import SnappingParameters
from uod_ray.parameters.regions import SaliencyParameters
from uod_ray.regions.deep.measures import measure
from uod_ray.regions.deep.merging import merge_regions
from uod_ray.regions.deep.outlines import enclose, tighten, to_pixels
from uod_ray.regions.deep.tiles import Tiles


def salient_regions(
    tiles: Tiles, pixels: Pixels, parameters: SaliencyParameters, edge: float
) -> tuple[Doubles, Doubles]:
    """The boxes of all merged regions in `pixels`, drawn in to its edges, and their saliency."""
    size, boxes, saliency = (pixels.shape[0], pixels.shape[1]), [], []
    for stored, origin in zip(tiles.tokens, tiles.origins, strict=True):
        tokens = replace(stored)  # a copy, so that its matrices do not outlive its turn
        masks = merge_regions(tokens.similarity, tokens.grid, parameters)
        boxes.append(to_pixels(enclose(masks) + np.tile(origin[::-1], 2), tiles.grid, size))
        saliency.append(measure(masks, tokens, parameters).saliency)
    tight = tighten(np.vstack(boxes), pixels, max(size) // max(tiles.grid), edge)
    return tight.astype(np.float64), np.concatenate(saliency)


def snap(boxes: Doubles, regions: Doubles, saliency: Doubles, parameters: SnappingParameters) -> Outlines:
    """A box that overlaps no region is its own outline, of quality 0."""
    overlaps, relative = box_iou(boxes, regions), saliency / max(saliency.max(), 1e-12)
    weights = (overlaps**parameters.overlap * relative) ** parameters.sharpness
    weights[overlaps <= parameters.least_iou] = 0
    totals = weights.sum(axis=1, keepdims=True)
    outlines = np.divide(weights @ regions, totals, out=boxes.copy(), where=totals > 0)
    qualities = paired_iou(boxes, outlines) * relative[weights.argmax(axis=1)] ** parameters.saliency
    return Outlines(outlines, qualities * (totals[:, 0] > 0))
