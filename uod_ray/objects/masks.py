"""Coarse masks from boxes, by label propagation over the patches' similarity (Zhu and Ghahramani, 2002)."""

import cv2
import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Floats, unit
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import coverage

COARSE = 16
"""A coarse mask is a square of this side, stretched over its box."""
_MARGIN = 4
"""Patches around a box that serve as its background."""
_POWER, _ROUNDS, _ANCHOR = 6, 3, 0.3


def coarse_masks(tiles: Tiles, boxes: Doubles) -> NDArray[np.uint8]:
    """(p, COARSE, COARSE) how far each part of a box is its object, in 255ths. Boxes are shares of the image."""
    codes, masks = tiles.stitch([tokens.codes for tokens in tiles.tokens]), []
    for box in boxes * (tiles.grid[::-1] * 2):
        x0, y0 = np.maximum(np.floor(box[:2]) - _MARGIN, 0).astype(int)
        x1, y1 = np.ceil(box[2:]).astype(int) + _MARGIN
        # Every second patch or fewer of a very large box, since the work is quadratic.
        stride = 1 + int(np.sqrt(codes[y0:y1, x0:x1, 0].size)) // 40
        own = (box - [x0, y0, x0, y0] + (stride - 1) / 2) / stride
        idx = np.arange(codes[..., 0].size).reshape(tiles.grid)[y0:y1:stride, x0:x1:stride].ravel()
        A = tiles.tokens[0].affinity[idx][:, idx]
        masks.append(_crop(_propagate(codes[y0:y1:stride, x0:x1:stride], own, A), own))
    return np.rint(255 * np.reshape(masks, (-1, COARSE, COARSE))).astype(np.uint8)


def _propagate(codes: NDArray[np.int8], box: Doubles, A) -> Floats:
    """(h, w) from 0 to 1. What lies outside the box is background, and its centre starts as object."""
    height, width, length = codes.shape
    inside = np.outer(coverage(box[None, 1::2], height), coverage(box[None, 0::2], width)).ravel()
    offsets = [
        (np.arange(n) + 0.5 - box[a::2].mean()) / max(box[a + 2] - box[a], 2)
        for a, n in enumerate((width, height))
    ]
    start = (inside * np.exp(-_FALL * np.add.outer(offsets[1] ** 2, offsets[0] ** 2)).ravel()).astype(
        np.float32
    )
    start /= start.max() + 1e-12
    patches = unit(codes.reshape(-1, length).astype(np.float32))
    links = np.exp(_POWER * (patches @ patches.T - 1)) * (A + 0.01) ** _AP
    np.fill_diagonal(links, _SELF)
    labels = start
    for _ in range(_ROUNDS):
        votes = links @ np.column_stack([labels, 1 - labels])
        share = votes[:, 0] / votes.sum(axis=1)
        share /= (share * inside).max() + 1e-12
        labels = inside / (1 + np.exp(_SHARP * (_MID - share - _ANCHOR * (start - 0.5))))
    return np.asarray(share.clip(0, 1).reshape(height, width), np.float32)


_FALL, _SELF, _SHARP, _MID, _AP = 3, 1, 10, 0.5, 0


def _crop(values: Floats, box: Doubles) -> Floats:
    steps = (box[2:] - box[:2]) / COARSE
    matrix = np.column_stack([np.diag(steps), box[:2] + steps / 2 - 0.5])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.asarray(
        cv2.warpAffine(values, matrix, (COARSE, COARSE), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    )
