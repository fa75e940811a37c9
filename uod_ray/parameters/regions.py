"""The parameters of `deep`'s proposals and of their scores."""

from typing import Annotated

from pydantic import Field

from uod_ray.parameters.part import Count, Number, Part, Positive, Proper, Share, Weight


class SaliencyParameters(Part):
    """The merged regions of one image, and how far each stands out."""

    growth: Positive = 1.15
    """A node of the merge tree is a region if its parent is this many times as large, ..."""
    drop: Share = 0.03
    """... or is held together this much more weakly."""
    distinctness: Weight = 2 / 3
    """The exponent of being hard to cut, apart from its surroundings, and unlike the border."""
    leakage: Weight = 0.6
    """The exponent of the similarity that leaks out of a region, which divides its saliency."""
    leak_level: Share = 0.5
    """A patch outside leaks where its similarity to a region exceeds this share of the region's own."""
    least_leakage: Positive = 0.1
    attention: Weight = 0.27
    """The exponent of the class token's attention inside a region."""
    attention_nearby: Weight = 0.17
    """The exponent of its attention inside and around the region, which divides."""
    smallness: Weight = 4 / 3
    """Saliency falls by exp(-smallness / side), with the side in patches."""
    least_to_cut: Annotated[int, Field(ge=2)] = 8
    """A region of fewer patches counts as one thing."""


class ForegroundParameters(Part):
    """The two LDA directions of a collection, and its unchanging scene."""

    images: Count = 256
    patches: Count = 100_000
    """Of all those images together."""
    salient_regions: Count = 30
    """The most salient regions of an image, which label its patches."""
    salient_iou: Share = 0.6
    """Of their NMS."""
    attended: Proper = 0.7
    """Without our proposals, the patches above this quantile of attention are the labels."""
    broad_ridge: Positive = 1e-2
    refined_ridge: Positive = 1e-3
    rounds: Count = 15
    """How often the refined direction is fitted to its own labels."""
    floor: Share = 0.05
    ceiling: Share = 0.99
    """The quantiles of an image's projections that become 0 and 1."""
    scene_images: Count = 64
    fewest_scene_images: Count = 8
    """Of fewer, the median is too like each of them, and no scene is fitted."""


class ProposalParameters(Part):
    """Objectness, and the choice among regions."""

    count: Annotated[int, Field(ge=1, le=1000)] = 80
    max_iou: Share = 0.8
    cut: Weight = 4
    """The exponent of a merged region's cheapest cut."""
    contrast: Weight = 4
    """The weight of its foreground against that around it."""
    repetition: Weight = 7
    """The weight of the share of the image that looks like it."""
    smallness: Weight = 1
    instances: Weight = 8.5
    """Brings the instances' objectness to the scale of the merged regions'."""
    wholeness: Weight = 0.4
    """The exponent of an instance's wholeness."""
    lowest_level: Proper = 0.5
    highest_level: Proper = 0.8
    levels: Annotated[int, Field(ge=1, le=100)] = 4
    """Instances are the connected parts of the foreground above so many evenly spaced levels."""
    least_patches: Count = 3
    whole_cut: Positive = 0.6
    """An instance whose cheapest cut costs this much, of at most about 1, is one thing."""
    split_cut: Share = 0.8
    """Up to this cost its parts are proposed too, ..."""
    depth: Number = 5
    """... and theirs, down to this depth."""
    novel: Share = 0.3
    explained: Share = 0.7
    scene_factor: Share = 0.1
    """Objectness falls to this as the scene's share of a box's gradients goes from `novel` to `explained`."""
    edge: Share = 0.35
    """A side moves inwards to the first line with this share of the strongest gradient in its box."""
    small_side: Positive = 4
    """In patches at zoom 1. Where there is a closer view, smaller boxes come from that alone."""


class ZoomParameters(Part):
    """`dino.zoom=auto` in `discover`."""

    images: Count = 32
    objects: Count = 10
    """An image's likely objects are at most so many of its proposals, ..."""
    max_iou: Share = 0.4
    least: Share = 0.25
    """... with at least this share of the best one's objectness."""
    small_side: Positive = 3.5
    small_share: Share = 0.3
    factor: Annotated[float, Field(ge=1, le=4)] = 1.5
    """The zoom where `small_share` of the likely objects have a side of under `small_side` patches."""


class CosineParameters(Part):
    """`similarity.method=cosine`."""

    power: Positive = 4
