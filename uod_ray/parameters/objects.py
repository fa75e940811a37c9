"""The parameters of the objects' scores, groups and masks."""

from typing import Annotated

from pydantic import Field

from uod_ray.parameters.part import Count, Number, Part, Positive, Proper, Share, Weight


class RankingParameters(Part):
    """A proposal's score, from its objectness and from the optimisation."""

    recurrence: Share = 0.4
    """The exponent of the paper's u. Objectness has the rest."""
    evenness: Share = 0.4
    """The exponent of an image's best score, which divides. That of the median image has the rest."""
    favor: Positive = 1.2
    """The factor for the proposal that the optimisation itself puts first in its image."""


class PairingParameters(Part):
    """How the detector's boxes and the proposals back each other."""

    detected: Count = 70
    """The most detected boxes that are candidates themselves. All of them back the proposals."""
    least_iou: Share = 0.3
    full_iou: Share = 0.7
    """Two boxes' agreement rises from 0 to 1 between these."""
    detected_share: Share = 0.55
    """Of a proposal's score, for a detected box: that is only to add what the proposals lack."""
    floor: Share = 0.05
    """What either ranking gives a box that it does not know."""
    pull: Share = 0.6
    pull_iou: Share = 0.55
    small_side: Positive = 5
    large_side: Positive = 14
    """A proposal's sides are coarse, so it moves `pull` of the way to a detected box above `pull_iou`. That
    falls to 0 as its side grows from `small_side` to `large_side` patches."""


class FusionParameters(Part):
    """The final score of `discover` with a detector."""

    detector: Share = 0.25
    """The exponent of the detector's score. The proposal's has the rest."""
    likely: Positive = 0.38
    """The fused score that is reported as 0.5, the threshold of `auto`."""
    inside: Share = 0.55
    around: Share = 0.75
    """The factors for a box that lies inside, or around, a better one."""
    unlike: Annotated[float, Field(gt=1)] = 25
    """With blobs, those factors do not hold between boxes whose areas differ so many times."""
    crowd: Annotated[int, Field(ge=1, le=100)] = 6
    """A group comes in crowds if the median image has so many of its boxes ..."""
    fair: Positive = 0.08
    crowd_ratio: Positive = 3
    """... that score more than `fair`, and more than the best one's score divided by `crowd_ratio`."""
    crowd_images: Count = 512


class GroupParameters(Part):
    """The groups of objects of `discover` with a detector."""

    images: Count = 2048
    objects: Count = 6
    least: Share = 0.25
    """Each of `images` gives its best `objects` proposals, from the score `least` up."""
    crowded: Count = 4
    """With blobs, so many times fewer images give so many times more: one kind may hold the top ranks."""
    large_area: Proper = 0.04
    """With blobs, each also gives its best proposal that covers this share of it, whatever the score."""
    neighbors: Count = 10
    power: Positive = 4
    """An edge weighs its cosine to this power."""
    resolution: Positive = 0.5
    fewest_kept: Count = 30
    images_per_group: Count = 10
    """The largest `fewest_kept` communities are groups, or one for each `images_per_group` if more."""
    alike: Share = 0.5
    """To join a group, a box needs this share of the median member's cosine to its own."""


class MaskParameters(Part):
    """Coarse masks from the tokens, and the graph cut that refines them."""

    seed_slope: float = 7.4
    seed_offset: float = 5.6
    """A first guess at the object is sigmoid(seed_slope * containment - seed_offset)."""
    containment: float = 4.3
    contrast: float = 1.1
    offset: float = 3.4
    """The coarse mask is the sigmoid of the two weighted terms, less `offset`."""
    side: Count = 160
    """A box is cut at no more than so many pixels."""
    bins: Annotated[int, Field(ge=1, le=64)] = 12
    rounds: Number = 2
    """Of the colour histograms: the bins of a channel, and how often they are fitted."""
    level: Proper = 0.45
    prior: Weight = 4
    """Where a coarse mask turns to object, and its weight against colour."""
    smoothness: Weight = 0.1
    least_cost: Weight = 0.05
    """The weight of the outline, and what it costs along the sharpest edge."""
