"""Crop each box with a margin and resize it to the square patch that HOG describes (Cho et al., CVPR 2015).

The filter is Pillow's anti-aliased bilinear one, in 8-bit fixed point. Pillow takes ten times as long
for the 1,400 patches of an image, and OpenCV's bilinear resize does not anti-alias.
"""

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Pixels
from uod_ray.jit import kernel

SIDE = 80
_MARGIN = 1 / 8  # of a box's width and height, on each side
_BLOCK = 32  # pixels that fill whole vector registers: a shorter remainder would run one byte at a time

Packed = NDArray[np.uint32]
"""Pixels as one word each: red in the lowest byte, then green, then blue."""


def pack(pixels: Pixels) -> Packed:
    """Turn (..., 3) RGB bytes into (...) words, which move and vectorise as a whole."""
    red, green, blue = np.moveaxis(pixels, -1, 0).astype(np.uint32, order="C")
    packed: Packed = red | green << 8 | blue << 16
    return packed


def cut_patches(image: Packed, boxes: Boxes) -> Packed:
    """Grow each box by its margin, repeating the edge of the (h, w) image, and resize to (p, SIDE, SIDE)."""
    corners = boxes.astype(np.int64)
    margins = np.floor((corners[:, 2:] - corners[:, :2]) * _MARGIN + 0.5).astype(np.int64)
    windows = np.hstack([corners[:, :2] - margins, corners[:, 2:] + margins])
    patches = np.empty((len(boxes), SIDE, SIDE), np.uint32)
    _cut_windows(np.ascontiguousarray(image), windows, patches)
    return patches


@kernel()
def _cut_windows(image: Packed, windows: NDArray[np.int64], patches: Packed) -> None:
    # Resizing mixes whole rows, which vectorises, so the second axis is done on the transpose.
    height, width = image.shape
    source = np.zeros(image.size + _BLOCK, np.uint32)
    for y in range(height):
        for x in range(width):
            source[y * width + x] = image[y, x]
    stride = max(width, SIDE) + _BLOCK
    resized = np.zeros((SIDE, stride), np.uint32)
    turned = np.zeros((width + _BLOCK, SIDE), np.uint32)
    for box in range(len(windows)):
        x0, y0, x1, y1 = windows[box]
        left = min(max(x0, 0), width - 1)
        columns = max(min(x1, width) - left, 1)
        _resize_rows(source[left:], width, height, columns, y0, y1, resized)
        _transpose(resized, turned[:columns])
        _resize_rows(turned.reshape(-1), SIDE, columns, SIDE, x0 - left, x1 - left, resized)
        _transpose(resized, patches[box])


@kernel()
def _resize_rows(
    source: Packed, stride: int, rows: int, columns: int, start: int, stop: int, out: Packed
) -> None:
    """Resample rows `start` to `stop` of a flat image into `out`. Rows outside it repeat its edge."""
    channels, resized = source.view(np.uint8), out.view(np.uint8)
    length = np.uint64(4 * _BLOCK * ((columns + _BLOCK - 1) // _BLOCK))
    sums = np.empty(length, np.uint16)
    step = (stop - start) / SIDE
    radius = max(step, 1.0)
    for row in range(SIDE):
        centre = start + (row + 0.5) * step - 0.5
        taps = range(max(int(np.floor(centre - radius)) + 1, start), min(int(np.ceil(centre + radius)), stop))
        total = 0.0
        for tap in taps:
            total += radius - abs(tap - centre)
        for i in range(length):
            sums[i] = 128
        # Rounding the running sum makes the weights add up to exactly 256, so flat areas stay flat.
        scale, running, spent = 256 / total, 0.0, 0
        for tap in taps:
            running += radius - abs(tap - centre)
            weight = int(running * scale + 0.5) - spent
            spent += weight
            offset = np.uint64(4 * stride * min(max(tap, 0), rows - 1))
            for i in range(length):
                sums[i] += np.uint16(weight) * np.uint16(channels[offset + np.uint64(i)])
        for i in range(length):
            resized[row, i] = sums[i] >> 8


@kernel()
def _transpose(source: Packed, out: Packed) -> None:
    for x in range(len(out)):
        for y in range(SIDE):
            out[x, y] = source[y, x]
