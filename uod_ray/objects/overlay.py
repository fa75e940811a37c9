"""Whether boxes lie on pixels that other images have too, by normalised cross-correlation of gradients."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Doubles, Flags, Floats, Size

_WINDOW = 32
_OTHERS = 8
_SAME = 0.55
"""The correlation from which two windows show the same pixels."""


def is_unchanging(greys: Sequence[NDArray[np.uint8]], sizes: Sequence[Size], boxes: Boxes) -> Flags:
    """Flag each image's box if at least half of some other images show the same at its place.

    `greys` are small copies of images of `sizes`, and `boxes` are in full-size pixels.
    """
    flags, extents = np.zeros(len(boxes), np.bool_), np.array(sizes, np.float64)[:, ::-1]
    for image, box in enumerate(boxes):
        own, alike = _gradients(greys[image], box / np.tile(extents[image], 2)), []
        for other in ((image + turn) % len(boxes) for turn in range(1, min(_OTHERS + 1, len(boxes)))):
            places = np.unique(_same_places(box, extents[image], extents[other]), axis=0)
            alike.append(max(own @ _gradients(greys[other], place) for place in places))
        flags[image] = np.median(alike) >= _SAME
    return flags


def _same_places(box: Doubles, extent: Doubles, other: Doubles) -> Doubles:
    """Where an overlay would lie in an image of another size, as shares of that image.

    It is stretched with the image, or it keeps to the nearest corner, edge or centre: at its size in pixels,
    or in proportion to the image's width, height, long side or short side.
    """
    anchor = np.tile(np.minimum((1.5 * (box[:2] + box[2:]) / extent).astype(int), 2) / 2, 2)
    scales = [1, *(other / extent), other.max() / extent.max(), other.min() / extent.min()]
    offsets = (box - anchor * np.tile(extent, 2)) / np.tile(other, 2)
    return np.array([box / np.tile(extent, 2), *(anchor + scale * offsets for scale in scales)]).round(4)


def _gradients(grey: NDArray[np.uint8], box: Doubles) -> Floats:
    """Of the box and a margin around it, as one vector of length 1, or 0 where it is flat."""
    margin = 0.1 * (box[2:] - box[:2])
    start, stop = (box[:2] - margin) * grey.shape[::-1], (box[2:] + margin) * grey.shape[::-1]
    extent = np.maximum(np.rint(stop - start), 1).astype(int).tolist()
    window = cv2.getRectSubPix(grey, extent, ((start + stop - 1) / 2).tolist(), patchType=cv2.CV_32F)
    window = cv2.resize(window, (_WINDOW, _WINDOW), interpolation=cv2.INTER_AREA)
    slopes = np.ravel(np.gradient(window))
    return np.asarray(slopes / (np.linalg.norm(slopes) + 1e-3), np.float32)
