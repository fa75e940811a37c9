"""An image's DINOv2 features, quantised to 8 bits, and descriptors pooled from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Codes, Floats, Size, as_codes, unit
from uod_ray.vectors import pool


@dataclass(frozen=True)
class Tokens:
    """An image as a grid of h by w patches, n in all."""

    codes: NDArray[np.int8]
    """(h, w, d) the direction of each patch's last token."""
    triangle: NDArray[np.uint8]
    """(n (n - 1) / 2,) the upper triangle of `affinity`, in 255ths."""
    attention: Floats
    """(h, w) where the class token looks in the last layer."""
    class_token: Floats
    """(d,) the class token, of length 1."""

    @property
    def grid(self) -> Size:
        return self.attention.shape[0], self.attention.shape[1]

    @cached_property
    def patches(self) -> Floats:
        """(h, w, d), each of length 1."""
        return unit(self.codes.astype(np.float32))

    @cached_property
    def affinity(self) -> Floats:
        """(n, n), from 0 to 1: how far two patches attend to the same places, as parts of one object do."""
        return self.affinity_bytes() * np.float32(1 / 255)

    def affinity_bytes(self) -> NDArray[np.uint8]:
        upper = np.zeros((self.attention.size,) * 2, np.uint8)
        upper[_above_diagonal(len(upper))] = self.triangle
        whole = upper + upper.T
        np.fill_diagonal(whole, 255)
        return whole

    @cached_property
    def similarity(self) -> Floats:
        """(n, n) the affinity times the tokens' cosine: high within an object, low across its outline."""
        patches = self.patches.reshape(self.attention.size, -1)
        return np.asarray(self.affinity * np.maximum(patches @ patches.T, 0))


def make_tokens(patches: Floats, affinity: Floats, attention: Floats, class_token: Floats) -> Tokens:
    """Round (h, w, d) `patches` of any length, and a symmetric (n, n) `affinity`."""
    rounded = np.rint(255 * affinity.clip(0, 1)).astype(np.uint8)
    return pack_tokens(as_codes(patches), rounded, attention, class_token)


def pack_tokens(codes: Codes, affinity: NDArray[np.uint8], attention: Floats, class_token: Floats) -> Tokens:
    """The same from those that are rounded."""
    return Tokens(codes, affinity[_above_diagonal(len(affinity))], attention, unit(class_token))


def pool_tokens(tokens: Tokens, foreground: Floats, boxes: Boxes, size: Size) -> Floats:
    """(p, d) each box's mean token, of length 1. A patch counts by its foreground, squared."""
    height, width = foreground.shape
    rows = coverage(boxes[:, 1::2] * (height / size[0]), height)
    columns = coverage(boxes[:, 0::2] * (width / size[1]), width)
    weights = rows[:, :, None] * columns[:, None, :] * (foreground**2 + np.float32(1e-3))
    return pool(tokens.patches, weights)


def coverage(spans: NDArray[np.floating], cells: int) -> Floats:
    """(p, cells) the share of each unit cell that lies in each (start, stop)."""
    starts = np.arange(cells)
    covered = np.minimum(spans[:, 1:], starts + 1) - np.maximum(spans[:, :1], starts)
    return np.asarray(covered.clip(0), np.float32)


def _above_diagonal(count: int) -> NDArray[np.bool_]:
    return ~np.tri(count, dtype=np.bool_)
