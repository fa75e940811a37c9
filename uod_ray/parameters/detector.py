"""The parameters of the detector's training and prediction. Its network is part of the model's format."""

from typing import Annotated

from pydantic import Field

from uod_ray.parameters.part import Count, Number, Part, Positive, Share, Weight


class TeachingParameters(Part):
    """How `discover`'s best proposals teach its detector."""

    images: Count = 160
    """For each head, at zoom 1."""
    steps: Count = 600
    boxes: Count = 300
    least: Share = 0.12
    """An image's best `boxes` proposals are pseudo-labels from this score up."""
    nested: Share = 0.2
    """The factor for a box inside or around a better one: such boxes would teach it to miss whole objects."""
    background: Share = 0.5
    """The weight of the points outside all boxes."""
    threshold: Share = 0.3
    """Of the detector's own scores, for `detect`."""


class LearningParameters(Part):
    """How the user's examples teach the detector. Counts are at zoom 1."""

    images: Count = 400
    """The most examples that a head learns from."""
    crops: Number = 20
    fewest_steps: Count = 600
    steps_per_image: Number = 40
    most_steps: Count = 6000
    unlabelled: Number = 80
    pseudo_labels: Count = 700
    self_training_steps: Number = 1400
    """It then trains on its own boxes in so many other images, or of fewer that hold so many boxes."""
    enough_examples: Count = 100
    """More examples than this need no such help."""
    examples_weight: Weight = 0.5
    """The steps on the examples, for each step on another image."""
    least_typical: Share = 0.2
    """If a typical one of those boxes scores less, they teach nothing."""
    doubtful: Share = 0.1
    """A box that is no pseudo-label is no background either, from this score up."""


class ScaleParameters(Part):
    """How closely `learn` and `detect` look. An object's side is the root of its area, in patches."""

    tiny_side: Positive = 1
    small_side: Positive = 1.7
    modest_side: Positive = 3
    """The zoom is 3, 2 or 1.5 where the examples' median side is under these. In a large image it goes on,
    until that side is `modest_side` or the image is seen in its own pixels."""
    most_enlarged: Positive = 2.2
    """A zoom that enlarges an image's own pixels more than this costs much time, and shows nothing new."""
    thin: Positive = 3
    """A side counts as at most so many times the object's thickness."""
    small_objects: Count = 3
    """The smallest quarter of the objects can ask for a closer zoom if they are so many."""
    largest: Positive = 20
    level_step: Annotated[float, Field(ge=2)] = 4
    """An object above the `largest` side is left to a level whose zoom is `level_step` times less."""
    other_size: Annotated[float, Field(gt=1)] = 1.75
    """The zoom is searched for images that are so many times longer or shorter than every example."""
    doubt: Positive = 0.05
    same_view: Positive = 1.03
    """See the formula of a zoom's fit in docs/recipe.md."""


class LikenessParameters(Part):
    """Places that look like the boxed objects. The median boxed object has a likeness of 1."""

    images: Count = 64
    broad_shrinkage: Positive = 3
    unknown: Positive = 0.15
    """In an unlabelled region, a patch of this likeness is no background. That likeness has more shrinkage,
    so that it misses few objects."""
    shrinkage: Positive = 0.3
    sure: Positive = 0.75
    ratio: Positive = 0.5
    objects: Positive = 4
    """Examples are partly labelled if their `sure` patches outside the boxes number `ratio` times those
    inside, and would make so many `objects`."""


class AugmentationParameters(Part):
    """The crops of an example that the backbone sees anew."""

    side: Count = 24
    """In patches."""
    smallest_scale: Positive = 0.6
    """At zoom 1. It falls with the root of the zoom, since distant objects vary more in size."""
    largest_scale: Positive = 1.45
    narrowest: Positive = 0.85
    widest: Positive = 1.18
    """The least and the most by which the width is stretched, and the height shrunk."""
    visible: Share = 0.6
    """A box that a crop leaves less of is ignored."""
    gain: Share = 0.2
    tint: Share = 0.07
    brightness: Weight = 20
    """The most by which contrast, each colour's gain, and the grey level are changed."""


class TrainingParameters(Part):
    """The losses, the optimiser, and the classifier."""

    rate: Positive = 4e-3
    decay: Weight = 0.05
    warm_up: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    """The share of the steps in which the rate rises."""
    gradient_norm: Positive = 5
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.3
    box_weight: Weight = 2
    window: Count = 32
    """In patches: the most that a step sees of an image."""
    center: Share = 0.5
    radius: Annotated[float, Field(ge=0.5)] = 3
    """The points in the `center` share of a box's sides, and within `radius` patches, predict it."""
    sure: Positive = 0.8
    """The score from which a pseudo-label of `discover` has full confidence."""
    shrinkage: Weight = 0.3
    """Of the classifier's covariance."""


class PredictionParameters(Part):
    """From the heads' points to boxes."""

    least_score: Share = 0.03
    candidates: Count = 1500
    boxes: Count = 100
    strong: Share = 0.2
    """NMS leaves the best `boxes` of the best `candidates` points. Neither limit holds from this score up."""
    max_iou: Share = 0.45
    voting_iou: Share = 0.6
    nested: Share = 0.8
    """The factor for a box that lies inside or around a better one."""
