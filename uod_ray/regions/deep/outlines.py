"""From regions of patches to boxes in pixels, drawn in to the edges that the image shows."""

import cv2
import numpy as np

from uod_ray.arrays import Boxes, Flags, Pixels, Size


def enclose(masks: Flags) -> Boxes:
    """The boxes around (p, h, w) masks, none of them empty, in patches."""
    filled = masks.max(axis=1), masks.max(axis=2)
    starts = [lines.argmax(axis=1) for lines in filled]
    stops = [lines.shape[1] - lines[:, ::-1].argmax(axis=1) for lines in filled]
    return np.column_stack([*starts, *stops]).astype(np.int32)


def to_pixels(boxes: Boxes, grid: Size, size: Size) -> Boxes:
    """The pixels that boxes of patches touch, where `grid` spans an image of `size`."""
    scaled = boxes * np.array(size[::-1] * 2)
    return np.hstack([scaled[:, :2] // grid[::-1], -(-scaled[:, 2:] // grid[::-1])]).astype(np.int32)


def tighten(boxes: Boxes, pixels: Pixels, reach: int, edge: float) -> Boxes:
    """Move each side inwards over smooth ground, by at most `reach` pixels.

    A side stops at the first line with the share `edge` of the strongest gradient in its box. The patches
    next to an object look like it, which doubles the area of a small object's box.
    """
    smooth = cv2.GaussianBlur(pixels, (0, 0), 1)
    slopes = np.abs(cv2.Sobel(smooth, cv2.CV_16S, 1, 0)) + np.abs(cv2.Sobel(smooth, cv2.CV_16S, 0, 1))
    strength = np.maximum(np.maximum(slopes[..., 0], slopes[..., 1]), slopes[..., 2])
    tight = boxes.copy()
    for box in tight:
        inside = strength[box[1] : box[3], box[0] : box[2]]
        for axis in (0, 1):
            lines = inside.max(axis=axis)
            edges = np.flatnonzero(lines >= edge * lines.max())
            box[axis] += min(edges[0], reach)
            box[axis + 2] -= min(len(lines) - 1 - edges[-1], reach)
    return tight
