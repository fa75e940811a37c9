"""Proposals by selective search (Uijlings et al., IJCV 2013), which learns nothing from labels."""

from typing import Any, Literal

import numpy as np

from uod_ray.arrays import Boxes, Pixels
from uod_ray.errors import InputError
from uod_ray.opencv import REPAIR, cv2
from uod_ray.regions.classic.prim import drop_near_duplicates

Mode = Literal["fast", "medium", "quality"]

_MEDIUM_SCALES = (150, 300, 450, 600)
_LEAST_SIDE = 8
"""OpenCV's texture histograms fail on thinner images."""


def selective_search_boxes(pixels: Pixels, mode: Mode) -> Boxes:
    """The boxes of all groupings, without near-duplicates. The result is deterministic."""
    height, width = pixels.shape[:2]
    if min(height, width) < _LEAST_SIDE:
        return np.array([[0, 0, width, height]], np.int32)
    library = contrib_module()
    search, image = library.createSelectiveSearchSegmentation(), cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR)
    search.setBaseImage(image)
    if mode == "fast":
        search.switchToSelectiveSearchFast()
    elif mode == "quality":
        search.switchToSelectiveSearchQuality()
    else:
        _switch_to_medium(library, search, image)
    # OpenCV orders the boxes by C's rand(), which no seed reaches.
    boxes = np.unique(np.asarray(search.process(), np.int32), axis=0)
    boxes[:, 2:] += boxes[:, :2]
    return drop_near_duplicates(boxes)


def contrib_module() -> Any:
    """OpenCV's `ximgproc.segmentation`. Raises InputError where the installed build lacks it."""
    # Another build leaves the folders of ours in place, so the module may exist and be empty.
    module = getattr(getattr(cv2, "ximgproc", None), "segmentation", None)
    if not hasattr(module, "createSelectiveSearchSegmentation"):
        raise InputError(
            "selective search needs OpenCV's contrib build, which another package may have replaced: "
            f"run `{REPAIR}`"
        )
    return module


def _switch_to_medium(library: Any, search: Any, image: Any) -> None:
    """3 colour spaces, 4 scales and 3 strategies, where fast has 2, 3 and 2 and quality 5, 5 and 4."""
    for space in (cv2.COLOR_BGR2HSV, cv2.COLOR_BGR2Lab, cv2.COLOR_BGR2GRAY):
        search.addImage(cv2.cvtColor(image, space))
    for scale in _MEDIUM_SCALES:
        search.addGraphSegmentation(library.createGraphSegmentation(0.8, scale))
    for cues in (("Color", "Fill", "Texture", "Size"), ("Fill", "Texture", "Size"), ("Fill",)):
        parts = [getattr(library, f"createSelectiveSearchSegmentationStrategy{cue}")() for cue in cues]
        search.addStrategy(library.createSelectiveSearchSegmentationStrategyMultiple(*parts))
