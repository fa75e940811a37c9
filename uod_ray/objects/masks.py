"""Coarse masks from boxes: the patches whose similarity stays in the box, and those like them."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from uod_ray.arrays import Doubles, Floats
from uod_ray.parameters.objects import MaskParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import coverage

COARSE = 16
"""A coarse mask is a square of this side, stretched over its box."""
_BOXES_AT_ONCE = 256
_TINY = np.float32(1e-6)


def coarse_masks(tiles: Tiles, fractions: Doubles, weights: MaskParameters) -> NDArray[np.uint8]:
    """(p, COARSE, COARSE) the chance, in 255ths, that each part of a box is its object."""
    if not len(fractions):
        return np.zeros((0, COARSE, COARSE), np.uint8)
    patches = tiles.stitch([tokens.patches for tokens in tiles.tokens])
    pieces = np.split(fractions, range(_BOXES_AT_ONCE, len(fractions), _BOXES_AT_ONCE))
    return np.concatenate([_coarse_masks(tiles, patches, piece, weights) for piece in pieces])


def _coarse_masks(
    tiles: Tiles, patches: Floats, fractions: Doubles, weights: MaskParameters
) -> NDArray[np.uint8]:
    (height, width), boxes = tiles.grid, fractions * (tiles.grid[::-1] * 2)
    inside = coverage(boxes[:, 1::2], height).T[:, None] * coverage(boxes[:, 0::2], width).T
    contained = _containment(tiles, inside).reshape(height * width, -1)
    patches, inside = patches.reshape(height * width, -1), inside.reshape(height * width, -1)

    first = inside * expit(weights.seed_slope * contained - weights.seed_offset)
    contrast = patches @ (patches.T @ (_normalized(first) - _normalized(1 - first)))
    contrast -= (_normalized(inside) * contrast).sum(axis=0)
    contrast /= np.sqrt((_normalized(inside) * contrast**2).sum(axis=0)) + _TINY
    logits = (weights.containment * contained + weights.contrast * contrast - weights.offset).T
    maps = np.asarray(logits, np.float32).reshape(-1, height, width)
    chances = expit([_crop(*each) for each in zip(maps, boxes, strict=True)])
    return np.asarray(np.rint(255 * chances), np.uint8)


def _containment(tiles: Tiles, inside: Floats) -> Floats:
    """(h, w, p) the share of each patch's similarity that lies in each box, against the box's best patch."""
    maps = []
    for tokens, (top, left) in zip(tiles.tokens, tiles.origins, strict=True):
        own = inside[top : top + tokens.grid[0], left : left + tokens.grid[1]]
        sums = tokens.similarity @ own.reshape(len(tokens.similarity), -1)
        maps.append((sums / (tokens.similarity.sum(axis=1, keepdims=True) + _TINY)).reshape(own.shape))
    whole = tiles.stitch(maps)
    return np.asarray(whole / ((whole * inside).max(axis=(0, 1)) + _TINY), np.float32)


def _normalized(weights: Floats) -> Floats:
    return np.asarray(weights / (weights.sum(axis=0) + _TINY), np.float32)


def _crop(values: Floats, box: Doubles) -> Floats:
    steps = (box[2:] - box[:2]) / COARSE
    matrix = np.column_stack([np.diag(steps), box[:2] + steps / 2 - 0.5])
    flags, border = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    return np.asarray(cv2.warpAffine(values, matrix, (COARSE, COARSE), flags=flags, borderMode=border))
