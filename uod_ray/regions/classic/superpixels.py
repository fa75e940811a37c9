"""The region adjacency graph of superpixels for randomized Prim's (Manen et al., ICCV 2013).

An edge's weight is a logistic model of size, shared border and colour histogram intersection. Manen et al.
learnt its coefficients from the labels of VOC 2007.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects
from scipy.special import expit

from uod_ray.arrays import Boxes, Doubles, Indices, Pixels
from uod_ray.regions.classic.segmentation import Labels

_BIAS, _SIZE, _BORDER, _COLOR = -3.0017, 2.3655, 1.0029, 2.6864


@dataclass(frozen=True)
class SuperpixelGraph:
    """n superpixels and their m directed edges in CSR form: `starts[i]:starts[i + 1]` leave i."""

    boxes: Boxes
    """(n, 4)"""
    relative_areas: Doubles
    """(n,), as fractions of the image."""
    starts: Indices
    """(n + 1,)"""
    targets: Indices
    """(m,)"""
    weights: Doubles
    """(m,) between 0 and 1, the same in both directions."""


def color_bins(lab: Pixels) -> Indices:
    """Each pixel's bin in a joint 16 x 16 x 16 histogram, numbering only the bins that the image uses."""
    lightness, a, b = np.moveaxis(lab >> 4, -1, 0).astype(np.uint16, order="C")
    bins = (lightness << 8 | a << 4 | b).astype(np.int64)
    numbers: Indices = np.cumsum(np.bincount(bins.ravel()) > 0) - 1
    colors: Indices = numbers[bins]
    return colors


def superpixel_graph(labels: Labels, colors: Indices) -> SuperpixelGraph:
    """Link the superpixels that share a side. `colors` is the (height, width) result of `color_bins`."""
    boxes = np.array([(x.start, y.start, x.stop, y.stop) for y, x in find_objects(labels + 1)], np.int32)
    count, bins = len(boxes), colors.max() + 1
    histograms = np.bincount((labels * bins + colors).ravel(), minlength=count * bins).reshape(count, bins)
    areas = histograms.sum(axis=1)
    histograms = (histograms / areas[:, None]).astype(np.float32)
    relative_areas = areas / labels.size

    sources, targets, borders = _shared_borders(labels, count)
    rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    perimeters = np.bincount(sources, borders, count) + np.bincount(rim, minlength=count)

    size = 1 - (relative_areas[sources] + relative_areas[targets])
    border = borders / np.minimum(perimeters[sources], perimeters[targets])
    color = np.minimum(histograms[sources], histograms[targets]).sum(axis=1)
    weights = expit(_BIAS + _SIZE * size + _BORDER * border + _COLOR * color)
    return SuperpixelGraph(
        boxes, relative_areas, np.searchsorted(sources, np.arange(count + 1)), targets, weights
    )


def _shared_borders(labels: Labels, count: int) -> tuple[Indices, Indices, Indices]:
    """The sorted ordered pairs of adjacent superpixels, and how many pixel sides each pair shares."""
    pairs = []
    for here, there in (labels[:, :-1], labels[:, 1:]), (labels[:-1], labels[1:]):
        differ = here != there
        a, b = here[differ].astype(np.int64), there[differ].astype(np.int64)
        pairs += [a * count + b, b * count + a]
    codes, lengths = np.unique(np.concatenate(pairs), return_counts=True)
    return codes // count, codes % count, lengths
