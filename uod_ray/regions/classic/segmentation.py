"""Superpixels by the graph segmentation of Felzenszwalb and Huttenlocher (IJCV 2004).

scikit-image and OpenCV have this too, but take several times as long, mostly to sort the edges by
comparison. Here colour distances are rounded to 1/128 of a grey level, which allows a counting sort.
Segments are the sets of a union-find forest.
"""

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Doubles, Floats, Pixels
from uod_ray.jit import kernel
from uod_ray.opencv import cv2

Labels = NDArray[np.int32]
"""(height, width) superpixel of each pixel, numbered from 0 in reading order."""

_Words = NDArray[np.uint32]
_Lengths = NDArray[np.uint16]

_SIGMA = 0.8  # pixels
_STEPS = 128  # per grey level; the longest distance, 255 * sqrt(3), still fits 16 bits
_NO_EDGE = 2**16 - 1


def segment(pixels: Pixels, scale: float = 100, min_size: int = 100) -> Labels:
    """Split an 8-bit image of any three channels into 8-connected segments of at least `min_size` pixels.

    A larger `scale`, in grey levels times pixels, gives larger segments.
    """
    height, width = pixels.shape[:2]
    lengths = _edge_lengths(smooth(pixels)).ravel()
    # Edge 4 * i + k joins pixel i to pixel i + offsets[k].
    offsets = np.array([1, width - 1, width, width + 1], np.uint32)
    edges, ends = _sort_edges(lengths)
    parents = np.arange(height * width, dtype=np.uint32)
    sizes = np.ones(height * width, np.uint32)
    borders = _merge_similar(edges, ends, offsets, float(scale * _STEPS), parents, sizes)
    _merge_small(borders, min_size, parents, sizes)
    return _number_roots(parents).reshape(height, width)


def smooth(pixels: Pixels) -> Floats:
    """The blurred channels that distances are measured on, (3, height, width)."""
    planes = np.moveaxis(pixels, -1, 0).astype(np.float32, order="C")
    for plane in planes:
        cv2.GaussianBlur(plane, (0, 0), _SIGMA, dst=plane, borderType=cv2.BORDER_REPLICATE)
    return planes


@kernel()
def _edge_lengths(planes: Floats) -> _Lengths:
    """(height, width, 4) distances to the pixels right, below left, below and below right."""
    _, height, width = planes.shape
    lengths = np.full((height, width, 4), _NO_EDGE, np.uint16)
    squares = np.empty(width, np.float32)
    for y in range(height):
        for k, (dy, dx) in enumerate(((0, 1), (1, -1), (1, 0), (1, 1))):
            if y + dy == height:
                continue
            first, count = max(-dx, 0), width - abs(dx)
            squares[:] = 0
            for channel in range(3):
                here, there = planes[channel, y, first:], planes[channel, y + dy, first + dx :]
                for x in range(count):
                    squares[x] += (here[x] - there[x]) * (here[x] - there[x])
            for x in range(count):
                squares[x] = np.sqrt(squares[x]) * np.float32(_STEPS) + np.float32(0.5)
            out = lengths[y, first:]
            for x in range(count):
                out[x, k] = np.int32(squares[x])
    return lengths


@kernel()
def _sort_edges(lengths: _Lengths) -> tuple[_Words, _Words]:
    """The edges by length, ties in reading order, and where in that list each length ends."""
    places = np.zeros(_NO_EDGE + 1, np.uint32)
    for edge in range(len(lengths)):
        places[lengths[edge]] += 1
    start = 0
    for length in range(len(places)):
        places[length], start = start, start + places[length]
    edges = np.empty(len(lengths), np.uint32)
    for edge in range(len(lengths)):
        edges[places[lengths[edge]]] = edge
        places[lengths[edge]] += 1
    return edges, places[:_NO_EDGE]


@kernel()
def _root(parents: _Words, pixel: np.uint32) -> np.uint32:
    # Most pixels are within two steps of their root, and taking both blindly saves a mispredicted branch.
    root: np.uint32 = parents[parents[pixel]]
    while parents[root] != root:
        root = parents[root]
    parents[pixel] = root
    return root


@kernel()
def _join(parents: _Words, sizes: _Words, a: np.uint32, b: np.uint32) -> np.uint32:
    root, child = (a, b) if sizes[a] >= sizes[b] else (b, a)
    parents[child] = root
    sizes[root] += sizes[child]
    return root


@kernel()
def _merge_similar(
    edges: _Words, ends: _Words, offsets: _Words, scale: float, parents: _Words, sizes: _Words
) -> _Words:
    """Join two segments where an edge is short for both. Return the (m, 2) pairs left apart, in order."""
    limits: Doubles = np.full(len(parents), scale)
    borders = np.empty((len(edges), 2), np.uint32)
    start = count = 0
    for length, end in enumerate(ends):
        for place in range(start, end):
            edge = edges[np.uint32(place)]
            pixel = np.uint32(edge >> 2)
            a, b = _root(parents, pixel), _root(parents, np.uint32(pixel + offsets[edge & 3]))
            if a == b:
                continue
            if length <= min(limits[a], limits[b]):
                root = _join(parents, sizes, a, b)
                limits[root] = length + scale / sizes[root]
            else:
                borders[count, 0], borders[count, 1] = a, b
                count += 1
        start = end
    return borders[:count]


@kernel()
def _merge_small(borders: _Words, min_size: int, parents: _Words, sizes: _Words) -> None:
    for border in range(len(borders)):
        a, b = _root(parents, borders[border, 0]), _root(parents, borders[border, 1])
        if a != b and min(sizes[a], sizes[b]) < min_size:
            _join(parents, sizes, a, b)


@kernel()
def _number_roots(parents: _Words) -> Labels:
    labels = np.full(len(parents), -1, np.int32)
    count = 0
    for pixel in range(len(parents)):
        root = _root(parents, np.uint32(pixel))
        if labels[root] < 0:
            labels[root] = count
            count += 1
        labels[pixel] = labels[root]
    return labels
