"""Whether a job or a predictor uses the segmenter, and how."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Indices, Pixels, Size
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.formats.model import Description
from uod_ray.models.registry import find_segmenter
from uod_ray.models.segmenter import Segmenter, segment
from uod_ray.models.weights import Weights
from uod_ray.objects.distinct import distinct_masks
from uod_ray.objects.tightening import Outlines, Style
from uod_ray.parameters.refining import ViewParameters
from uod_ray.progress import warn
from uod_ray.rle import Rle


@dataclass(frozen=True)
class Refinement:
    weights: Weights
    style: Style
    threshold: float
    """Of the scores that it leaves."""


def allowed_segmenter(config: Config) -> Weights | None:
    """With `auto`, weights that cannot be had are no error, since a program may run offline."""
    if config.objects.refine == "none":
        return None
    try:
        return find_segmenter(config)
    except InputError as error:
        if config.objects.refine == "sam":
            raise
        warn(f"The segmenter is not used, so boxes are less tight: {error}")
        return None


def refinement_of(config: Config, model: Description) -> Refinement | None:
    """A model that was learnt without the segmenter uses it only when told to, and then as it is."""
    learnt = model.refinement
    if (not learnt and config.objects.refine == "auto") or not (weights := allowed_segmenter(config)):
        return None
    if not learnt:
        return Refinement(weights, Style(), model.threshold)
    style = Style(tuple(learnt.margins), learnt.trust, rescores=True, lifts=tuple(learnt.lifts))
    return Refinement(weights, style, learnt.threshold)


def find_outlines(
    segmenter: Segmenter, pixels: Pixels, size: Size, boxes: Doubles, parameters: ViewParameters
) -> Outlines:
    """Of boxes in an image of `size`, of which `pixels` may be a smaller copy."""
    masks = segment(segmenter, pixels, size, boxes, parameters)
    found = [box if mask.box is None else mask.box for mask, box in zip(masks, boxes, strict=True)]
    return Outlines(np.array(found, np.float64), np.array([mask.quality * mask.stability for mask in masks]))


def segment_masks(
    segmenter: Segmenter,
    pixels: Pixels,
    size: Size,
    boxes: Boxes,
    groups: Indices,
    parameters: ViewParameters,
) -> list[Rle]:
    """The segmenter's mask inside each box. They come best first."""
    masks = segment(segmenter, pixels, size, boxes.astype(np.float64), parameters, fine=True)
    return distinct_masks(size, boxes, groups, lambda row: masks[row].within(boxes[row].tolist()))
