"""The parameters of the second look at each box: the segmenter, and classes from crops."""

from typing import Annotated

from pydantic import Field

from uod_ray.parameters.part import Count, Number, Part, Positive, Proper, Share, Weight


class ViewParameters(Part):
    """The windows in which the segmenter sees the boxes. A box's length is its longer side."""

    side: Annotated[int, Field(ge=64, le=1024, multiple_of=32)] = 224
    """In pixels, as the segmenter sees a window."""
    mask_side: Annotated[int, Field(ge=64, le=1024, multiple_of=32)] = 640
    """For masks it sees a window at twice the window's own pixels, from `side` up to this."""
    closest: Annotated[float, Field(ge=1)] = 2.5
    widest: Annotated[float, Field(ge=1)] = 6
    """A window is from so many to so many times as long as a box in it."""
    margin: Share = 0.2
    """It shows at least this share of the box's length around it."""
    least_pixels: Positive = 8
    """A shorter box counts as this long."""


class TighteningParameters(Part):
    """How boxes move towards their outlines: the segmenter's, or those of merged regions."""

    least_score: Share = 0.15
    """A weaker box gets no outline, and no class from its crop."""
    least_iou: Share = 0.3
    """An outline that overlaps its box less shows something else, and does not move it."""
    rescoring: Weight = 0.5
    """A score is multiplied by its outline's quality to this power."""
    sure: Proper = 0.75
    """From this score up to 1, the power falls to 0: the segmenter's doubt does not erase a clear object."""
    least_quality: Share = 0.05
    untried_quality: Share = 0.5
    """Where no examples have tried the segmenter, an outline of less quality moves no box."""
    unseen_quality: Share = 0.3
    """Of the boxes that get no outline."""
    objects: Count = 48
    images: Count = 12
    prompts: Count = 96
    jitter: Share = 0.1
    """The trial has so many of the examples' `objects`, in so many `images`. Each is tried with several
    `prompts`, whose sides are off by about `jitter` of its width and height."""
    least_gain: Share = 0.02
    """Outlines suit the examples if they raise those prompts' mean IoU by this much."""


class SnappingParameters(Part):
    """A box's outline among merged regions: their mean, weighted by (IoU^overlap x saliency)^sharpness."""

    overlap: Weight = 3
    sharpness: Weight = 3
    least_iou: Share = 0.3
    saliency: Weight = 0.25
    """Its quality is its IoU, times the best region's relative saliency to this power."""


class CropParameters(Part):
    """Classes from each box's own crop. How a crop is described is part of the model's format."""

    objects: Count = 600
    """About the most examples that teach them, shared equally among the classes."""
    fewest_crops: Count = 64
    jitter: Share = 0.05
    """Fewer examples are each seen several times, with their sides off by about this share."""
    strangers: Number = 6
    images: Count = 12
    """So many of the detector's false boxes, in each of so many examples, teach what is of no class."""
    stranger: Share = 0.5
    """With the segmenter, the factor on the score of a box of no class."""
    unlabelled: Number = 400
    rounds: Number = 3
    guesses: Count = 20
    """Of so many objects in other images, each class's surest `guesses` teach too, in so many `rounds`."""
    shrinkage: Weight = 3


class ThresholdParameters(Part):
    """The least score that `objects.max_per_image=auto` reports."""

    share: Share = 0.55
    """Of a typical object's score."""
    rescored_share: Share = 0.35
    """The same with the segmenter, whose doubt lowers false boxes far more than true ones."""
    least: Share = 0.15
    images: Count = 128
    """The sample, beside the examples, in which that score is measured."""
