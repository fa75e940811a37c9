"""From clicks or a loose box to an object's box and mask, by the segmenter."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uod_ray import rle
from uod_ray.app.work.pictures import Pictures
from uod_ray.app.work.records import ImageFile, as_corners
from uod_ray.arrays import Doubles, Flags, Size
from uod_ray.boxes import rescale
from uod_ray.formats.images.regions import Rectangle, whole
from uod_ray.models.segmenter import Embedding, Segmenter
from uod_ray.objects.soft_mask import SoftMask

_SIDE = 448
_KEPT_EMBEDDINGS = 128
_LEAST_OBJECT = 14
"""In the segmenter's pixels. A smaller box is seen in a window."""
_LEAST_WINDOW = _SIDE // 2
"""In the image's pixels. Enlarging further shows nothing new."""
_MOST_MASK_PIXELS = 2**25


class Outline(NamedTuple):
    box: Rectangle
    mask: str | None
    """The counts of its RLE, unless it is huge."""
    quality: float


class _View(NamedTuple):
    embedding: Embedding
    origin: Doubles
    scale: Doubles
    """The image's pixels to one of the embedded picture."""


class Outliner:
    """For any thread. The segmenter looks at a window of an image once, and then answers quickly."""

    def __init__(self, segmenter: Segmenter, pictures: Pictures) -> None:
        self._segmenter, self._pictures, self._lock = segmenter, pictures, threading.Lock()
        self._slot = lru_cache(_KEPT_EMBEDDINGS)(lambda file, window: Future[_View]())

    def prepare(self, file: ImageFile, sight: Doubles) -> None:
        """Look now at what a click in the middle of `sight` would need."""
        self._view(file, window_around((sight[:2] + sight[2:])[None] / 2, _extent(sight), file.size))

    def from_clicks(
        self, file: ImageFile, points: Doubles, inside: Flags, box: Doubles | None, sight: Doubles
    ) -> Outline | None:
        """The object is sought at about the scale at which the user sees the part `sight` of the image."""
        held = points if box is None else np.vstack([points, box.reshape(2, 2)])
        view = self._view(file, window_around(held, _extent(sight), file.size))
        prompt = None if box is None else _in_view(box, view)
        mask = view.embedding.from_clicks((points - view.origin) / view.scale, inside, prompt)
        return _outline(mask.moved(view.origin, view.scale), file.size)

    def from_boxes(self, file: ImageFile, boxes: Sequence[Rectangle]) -> list[Outline | None]:
        windows = [_window_for(box, file.size) for box in as_corners(boxes)]
        outlines: dict[int, Outline | None] = {}
        for window in set(windows):
            rows, view = [row for row, own in enumerate(windows) if own == window], self._view(file, window)
            masks = view.embedding.from_boxes(_in_view(as_corners(boxes)[rows], view))
            for row, mask in zip(rows, masks, strict=True):
                outlines[row] = _outline(mask.moved(view.origin, view.scale), file.size)
        return [outlines[row] for row in range(len(boxes))]

    def _view(self, file: ImageFile, window: Rectangle) -> _View:
        """Of two threads that want one window, the second waits for the first."""
        with self._lock:
            slot = self._slot(file, window)
            is_first = not (slot.running() or slot.done()) and slot.set_running_or_notify_cancel()
        if is_first:
            try:
                pixels = self._pictures.read(file, window, 2 * _SIDE)
                scale = np.subtract(window[2:], window[:2]) / pixels.shape[1::-1]
                (embedding,) = self._segmenter.embed([pixels], _SIDE)
                slot.set_result(_View(embedding, np.array(window[:2], np.float64), scale))
            except Exception as error:
                self._slot.cache_clear()
                slot.set_exception(error)
        return slot.result()


def window_around(points: Doubles, extent: float, size: Size) -> Rectangle:
    """The image, or a square of it that holds the (k, 2) points, with a side of at least `extent`.

    Squares halve in size from level to level and overlap by half, so that near prompts share one.
    """
    limits, (low, high) = np.array(size[::-1]), (points.min(axis=0), points.max(axis=0))
    least = max(extent, _LEAST_WINDOW, 2.2 * (high - low).max())
    if (level := math.floor(math.log2(max(size) / least))) < 1:
        return whole(size)
    side = math.ceil(max(size) / 2**level)
    start = (np.rint((low + high) / side - 1) * side / 2).clip(0, np.maximum(limits - side, 0))
    x0, y0, x1, y1 = np.hstack([start, np.minimum(start + side, limits)]).astype(int).tolist()
    return x0, y0, x1, y1


def _window_for(box: Doubles, size: Size) -> Rectangle:
    side = math.sqrt((box[2:] - box[:2]).prod())
    if side * _SIDE / max(size) >= _LEAST_OBJECT:
        return whole(size)
    return window_around(box.reshape(2, 2), side * _SIDE / _LEAST_OBJECT / 2, size)


def _extent(sight: Doubles) -> float:
    return float((sight[2:] - sight[:2]).max())


def _in_view(boxes: Doubles, view: _View) -> Doubles:
    return np.asarray((boxes - np.tile(view.origin, 2)) / np.tile(view.scale, 2))


def _outline(mask: SoftMask, size: Size) -> Outline | None:
    if mask.box is None:
        return None
    x0, y0, x1, y1 = box = tuple(rescale(mask.box.clip(0, size[::-1] * 2)[None], size, size)[0].tolist())
    if (x1 - x0) * (y1 - y0) > _MOST_MASK_PIXELS:
        return Outline(box, None, mask.quality)
    window = mask.within(box)
    return (
        Outline(box, rle.encode_window(window, x0, y0, size)["counts"], mask.quality)
        if window.any()
        else None
    )
