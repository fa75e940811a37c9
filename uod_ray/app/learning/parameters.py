"""The tuned numbers of `label`'s own learning. Its detector has those of `learn`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RefitParameters:
    fewest_steps: int = 300
    steps_per_image: int = 30
    most_steps: int = 900
    patches: int = 250_000
    """The most that a refit learns from: about 300 images at zoom 1."""
    unfinished_background: float = 0.3
    """The weight of the background where the user has not said that every object has its box."""
    doubtful: float = 0.2
    """There, a suggestion from this score up is neither object nor background."""


@dataclass(frozen=True)
class LookAlikeParameters:
    patches: int = 20_000
    """About the most from which the covariance is estimated."""
    shrinkage: float = 3
    least: float = 0.3
    """From this likeness a patch may lie in an object."""
    blobs: int = 3
    """The most candidates that they add to an image, ..."""
    weight: float = 0.35
    """... each with this factor of its likeness as its score."""


@dataclass(frozen=True)
class JudgeParameters:
    crop_patches: int = 8
    """A box is seen as a square of so many patches a side, ..."""
    context: float = 0.1
    """... with this share of its sides around it."""
    shape_weight: float = 0.15
    """Of the logarithm of its aspect ratio, beside tokens of length 1."""
    boxes: int = 2000
    """The most that the judge learns from."""
    width: float = 0.4
    """The kernel falls to 1 / e where the cosine of two crops is 1 less this."""
    ridge: float = 0.3
    weight: float = 0.4
    """The most by which the judge raises or lowers the detector's score."""


@dataclass(frozen=True)
class SearchParameters:
    least_score: float = 0.1
    fewest_boxes: int = 2
    spare_boxes: int = 6
    """An image's candidates are its sure boxes, and between these numbers of weaker ones."""
    sure: float = 0.5
    offered: float = 0.05
    """The final scores from which a box is suggested, and offered as a likely miss."""
    rival: float = 0.4
    """The factor for a box that overlaps, holds or lies in a better one."""
    group_weight: float = 0.5
    """The factor for the boxes of `discover`, which knew nothing of the user's classes."""


@dataclass(frozen=True)
class TighteningParameters:
    images: int = 6
    boxes: int = 4
    """It is tried on so many of the user's boxes in each of so many images, ..."""
    sizes: tuple[float, float] = (0.65, 1.15)
    shift: float = 0.1
    """... each scaled and shifted as a detector's might be, ..."""
    widenings: tuple[float, ...] = (1, 1.25, 1.6)
    """... and then widened by each of these."""
    suits: float = 0.75
    """It tightens boxes if it gives those back at this median IoU."""
    least_iou: float = 0.25
    """Its box is taken if it has this IoU with the detector's."""


REFIT = RefitParameters()
LOOK_ALIKES = LookAlikeParameters()
JUDGE = JudgeParameters()
TIGHTENING = TighteningParameters()
SEARCH = SearchParameters()
