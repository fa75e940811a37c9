"""A segmenter's answer: logits over a window of a picture, and the box and the mask that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats

_SPECK = 0.1
"""A part with less than this share of the largest part's area is dropped."""
_FINER = 4
"""The box is read from logits that are so many times as fine."""
_NO = -8.0
"""The logit outside the window, and in specks."""


@dataclass(frozen=True, eq=False)
class SoftMask:
    logits: Floats
    """(h, w), positive in the object."""
    window: Doubles
    """The box that they cover, in the picture's pixels."""
    quality: float
    """The segmenter's own estimate of the mask's IoU."""

    @property
    def stability(self) -> float:
        """The IoU of the masks at a higher and a lower threshold: near 1 if the outline is sharp."""
        return float((self._clean > 1).sum() / max((self._clean > -1).sum(), 1))

    @cached_property
    def box(self) -> Doubles | None:
        """Around the mask, in fractional pixels. None if the mask is empty."""
        x, y, width, height = cv2.boundingRect((self._clean > 0).view(np.uint8))
        start = np.maximum([x - 1, y - 1], 0)
        near = self._clean[start[1] : y + height + 1, start[0] : x + width + 1]
        fine = cv2.resize(near, None, fx=_FINER, fy=_FINER, interpolation=cv2.INTER_LINEAR)
        x, y, width, height = cv2.boundingRect((fine > 0).view(np.uint8))
        if not width:
            return None
        cells = np.tile(start, 2) + np.array([x, y, x + width, y + height]) / _FINER
        return np.asarray(np.tile(self.window[:2], 2) + cells * np.tile(self._cell, 2))

    def within(self, box: Sequence[int]) -> Flags:
        """The mask's pixels in a box of the picture."""
        x0, y0, x1, y1 = box
        first = (np.array([x0, y0]) + 0.5 - self.window[:2]) / self._cell + 0.5
        to_cells = np.column_stack([np.diag(1 / self._cell), first])
        padded = np.pad(self._clean, 1, mode="edge")
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return np.asarray(
            cv2.warpAffine(padded, to_cells, (x1 - x0, y1 - y0), flags=flags, borderValue=(_NO,)) > 0
        )

    def moved(self, origin: Doubles, scale: Doubles) -> Self:
        """In a larger picture, in which this one starts at `origin` and has pixels of the size `scale`."""
        return replace(self, window=np.tile(origin, 2) + self.window * np.tile(scale, 2))

    @property
    def _cell(self) -> Doubles:
        return np.asarray((self.window[2:] - self.window[:2]) / self.logits.shape[::-1])

    @cached_property
    def _clean(self) -> Floats:
        _, parts, measures, _ = cv2.connectedComponentsWithStats((self.logits > 0).view(np.uint8))
        areas = measures[:, cv2.CC_STAT_AREA]
        is_speck = areas < _SPECK * areas[1:].max(initial=0)
        is_speck[0] = False
        return np.where(is_speck[parts], np.float32(_NO), self.logits)
