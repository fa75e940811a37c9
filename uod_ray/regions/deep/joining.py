"""Blobs beside the regions of patches, on one scale of objectness.

A collection's blobs count if they are many and clear, measured against what its patches find. Each then gains
from looking like the others, by LDA of their tokens against all patches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, Pixels
from uod_ray.boxes import box_areas, box_ioa, rescale
from uod_ray.parameters.regions import BlobParameters, JoiningParameters, ProposalParameters
from uod_ray.regions.deep.blobs import find_blobs
from uod_ray.regions.deep.scene import novelty
from uod_ray.regions.deep.tokens import Tokens, pool_tokens
from uod_ray.vectors import discriminants

_INSIDE = 0.8
"""A region holds a blob if it covers this share of it, ..."""
_LARGER = 3
"""... and has so many times its area."""


class Proposals(NamedTuple):
    boxes: Doubles
    """(p, 4) as shares of the image's width and height."""
    objectness: Doubles


class ImageBlobs(NamedTuple):
    """The regions of one image, and its b blobs."""

    regions: Proposals
    is_ground: Flags
    """For each region, whether many clear blobs stand on it."""
    boxes: Doubles
    """(b, 4) as shares of the image's width and height."""
    contrasts: Doubles
    novelties: Doubles
    """(b,) under 1 for a blob of the unchanging scene."""
    is_part: Flags
    """(b,) whether it lies on an object that the patches are sure of, as a pip lies on a card."""
    descriptors: Floats
    """(b, d)"""


class BlobModel(NamedTuple):
    """What was fitted to a collection's blobs."""

    is_used: bool
    """Whether they are proposals."""
    direction: Floats
    offset: float
    """A descriptor's likeness is its product with `direction`, less `offset`. The mean patch has 0, and the
    mean blob 1."""


def measure_blobs(
    regions: Proposals,
    pixels: Pixels,
    tokens: Tokens,
    scene: Floats,
    proposals: ProposalParameters,
    blobs: BlobParameters,
    parameters: JoiningParameters,
) -> ImageBlobs:
    """Find the blobs in `pixels`, and relate them to the `regions`."""
    boxes, contrasts = find_blobs(pixels, blobs)
    size = pixels.shape[0], pixels.shape[1]
    in_pixels = rescale(boxes, (1, 1), size)
    novelties = novelty(in_pixels, pixels, scene, proposals)
    descriptors = pool_tokens(tokens, np.ones(tokens.grid, np.float32), in_pixels, size)
    is_ground, is_part = relate(regions, boxes, contrasts * novelties, parameters)
    return ImageBlobs(regions, is_ground, boxes, contrasts, novelties, is_part, descriptors)


def relate(
    regions: Proposals, boxes: Doubles, contrasts: Doubles, parameters: JoiningParameters
) -> tuple[Flags, Flags]:
    """Flag the regions that are ground, and the blobs that are parts."""
    areas = box_areas(regions.boxes)
    holds = (box_ioa(boxes, regions.boxes) > _INSIDE) & (_LARGER * box_areas(boxes)[:, None] < areas)
    standing = holds[contrasts > parameters.standing_contrast].sum(axis=0)
    is_ground = (areas > parameters.ground_area) & (standing >= parameters.ground_blobs)
    is_object = (regions.objectness > parameters.sure_region) & ~is_ground
    return is_ground, np.asarray(holds[:, is_object].any(axis=1))


def fit_blobs(sample: Sequence[ImageBlobs], patches: Floats, parameters: JoiningParameters) -> BlobModel:
    """From a sample of images, and (m, d) of their `patches`."""
    if not _stand_out(sample, parameters):
        return BlobModel(False, np.zeros(patches.shape[1], np.float32), 0)
    clarities = [_clarity(each, parameters.typical_contrast, parameters.part_factor) for each in sample]
    votes = np.square(np.concatenate(clarities))
    descriptors = np.concatenate([each.descriptors for each in sample])
    mean = patches.mean(axis=0)
    difference = votes @ descriptors / votes.sum() - mean
    direction = discriminants(np.cov(patches.T, bias=True), parameters.ridge, difference)
    direction /= max(difference @ direction, 1e-12)
    return BlobModel(True, direction.astype(np.float32), float(mean @ direction))


def join(found: ImageBlobs, model: BlobModel, parameters: JoiningParameters) -> Proposals:
    """The regions, and then the blobs. No ground outranks the best blob."""
    likeness = found.descriptors @ model.direction - model.offset
    of_blobs = (
        parameters.scale
        * _clarity(found, parameters.half_contrast, parameters.part_factor)
        * likeness.clip(parameters.least_likeness, parameters.most_likeness) ** parameters.likeness
    )
    boxes, of_regions = found.regions
    of_ground = parameters.ground_factor * np.minimum(of_regions, of_blobs.max(initial=0))
    of_regions = np.where(found.is_ground, of_ground, of_regions)
    return Proposals(np.vstack([boxes, found.boxes]), np.append(of_regions, of_blobs))


def _clarity(found: ImageBlobs, half: float, part_factor: float) -> Doubles:
    """From 0 to 1 for each blob. The contrast `half` gives a half."""
    saturated = found.contrasts / (found.contrasts + half)
    return np.asarray(saturated * found.novelties * np.where(found.is_part, part_factor, 1))


def _stand_out(sample: Sequence[ImageBlobs], parameters: JoiningParameters) -> bool:
    """The median image's evidence of blobs, against the objectness of its best region that is no ground."""
    if np.median([each.contrasts.max(initial=0) for each in sample]) < parameters.typical_contrast:
        return False  # texture has many blobs, and no clear one
    clarities = [_clarity(each, parameters.typical_contrast, 0) for each in sample]
    novel = np.array([own @ own for own in clarities])
    with_scene = np.array(
        [
            np.square(own / each.novelties.clip(1e-6)).sum()
            for own, each in zip(clarities, sample, strict=True)
        ]
    )
    # Where the camera has moved, the scene's blobs pass for new. So an image counts by how many are known.
    evidence = np.quantile(novel, 0.5, weights=1 + with_scene - novel, method="inverted_cdf")
    # On a patterned scene, such as a chessboard, blobs merge with the pattern, so it takes more of them.
    if evidence * novel.sum() <= parameters.least_evidence * with_scene.sum():
        return False
    best = np.median([each.regions.objectness[~each.is_ground].max(initial=1e-6) for each in sample])
    return bool(evidence * (parameters.even_region / best) ** 2 >= 1)
