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


class BlobParameters(Part):
    """The proposals from the pixels. Colours are in OpenCV's Lab, whose lightness runs to 255."""

    count: Annotated[int, Field(ge=0, le=1000)] = 250
    """The most in an image. 0 turns them off."""
    side: Count = 1024
    least_side: Count = 512
    most_enlargement: Annotated[float, Field(ge=1)] = 4
    """An image's long side is brought between those, within this factor. Enlarged further, any photograph is
    smooth patches of colour, which pass for blobs."""
    most_gain: Annotated[float, Field(ge=1)] = 8
    """The most by which the contrast of a dim image is stretched."""
    chroma: Weight = 2
    """The weight of colour against lightness."""
    small_window: Proper = 1 / 20
    large_window: Proper = 1 / 5
    """The ground is the median over these shares of the long side. No blob is longer than its window."""
    lowest_level: Positive = 12
    highest_level: Positive = 130
    levels: Annotated[int, Field(ge=1, le=100)] = 7
    """Blobs differ from the ground by more than one of so many levels, which rise by equal factors."""
    core: Proper = 0.65
    """Blobs are parted at a neck of under this share of their thickness."""
    thinnest: Count = 4
    """In pixels."""
    ring: Positive = 0.3
    least_clutter: Positive = 3
    """The width of the ring around a box, as a share of its side, and what is added to its deviation."""
    strength: Weight = 0.5
    """The exponent by which a blob gains from its difference itself, whatever the clutter."""
    shape: Weight = 0.8
    """The exponent of a blob's solidity over its elongation."""
    smallness: Weight = 40
    """Contrast falls by exp(-smallness / side), with the side in pixels."""
    part_factor: Share = 0.35
    fragment: Share = 0.3
    bulk: Share = 0.7
    """The factor for a part rises from `part_factor` to 1 as its share of the whole goes between these."""
    cut_factor: Share = 0.3
    """For a blob on the image's border."""
    candidates: Annotated[int, Field(ge=1, le=10_000)] = 1500
    stable_iou: Proper = 0.7
    stability: Weight = 0.8
    """The exponent of the number of the best `candidates` that overlap a blob by `stable_iou`."""
    max_iou: Share = 0.4
    nested: Share = 0.3
    """The factor for a blob inside or around a better one."""
    least: Positive = 0.02
    """A blob of less contrast is no proposal."""


class JoiningParameters(Part):
    """Whether a collection's blobs count, and their objectness beside that of the regions."""

    standing_contrast: Positive = 1.5
    ground_blobs: Count = 6
    ground_area: Share = 0.25
    """A region is ground if it covers this share of the image, and holds so many blobs of that contrast."""
    ground_factor: Share = 0.5
    """Of its own objectness, or of the best blob's if that is less."""
    sure_region: Positive = 14
    part_factor: Share = 0.4
    """For a blob inside a region that has the objectness `sure_region`, and is no ground."""
    typical_contrast: Positive = 4
    """A blob of this contrast adds a quarter to its image's evidence. The median image needs one."""
    least_evidence: Positive = 0.6
    """Of the median image, times the share that is no part of the scene. A patterned scene has less."""
    even_region: Positive = 11
    """Against a best region of this objectness, blobs need an evidence of 1."""
    patches: Count = 8000
    ridge: Positive = 2e-2
    """Of the LDA of blobs against so many patches."""
    scale: Positive = 25
    half_contrast: Positive = 0.4
    """Objectness rises with contrast towards `scale`, and is half of that at `half_contrast`."""
    likeness: Weight = 1.5
    least_likeness: Positive = 0.1
    most_likeness: Positive = 1.3
    """The exponent of a blob's likeness to the others, and its limits."""


class CertaintyParameters(Part):
    """Lower scores for a collection in which nothing stands out."""

    smallness: Weight = 4
    least_side: Positive = 2
    """Prominence is objectness times exp(smallness / side), with a side of at least `least_side` patches."""
    doubtful: Positive = 13
    sure: Positive = 18
    least: Proper = 0.2
    """The factor rises from `least` to 1 as the median image's prominence goes from `doubtful` to `sure`."""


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
    wanted_side: Positive = 2
    least_side: Positive = 1
    """With blobs, the zoom brings the median object to `wanted_side` patches, but goes beyond the images' own
    pixels only to reach `least_side`."""
    most: Annotated[float, Field(ge=1, le=4)] = 2.5


class CosineParameters(Part):
    """`similarity.method=cosine`."""

    power: Positive = 4
