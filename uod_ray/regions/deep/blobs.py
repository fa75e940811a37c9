"""Proposals from the pixels: blobs that differ from the ground around them, down to a few pixels."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Doubles, Flags, Floats, Pixels
from uod_ray.boxes import as_fractions, box_areas, box_ioa, box_iou, nms
from uod_ray.jit import kernel
from uod_ray.parameters.regions import BlobParameters

_MEDIAN_SIDE = 15
"""A median is taken in a copy so small that its window has this side."""
_STRONG = 100
"""A large difference in Lab."""
_NESTED = 0.8
"""A box lies inside another that covers this share of it."""
_OUTWARDS = np.array([-1, -1, 1, 1])


class Components(NamedTuple):
    """Connected sets of pixels."""

    boxes: Boxes
    areas: Doubles
    means: Doubles
    """Of the difference from the ground."""
    elongations: Doubles
    """1 for a disc or a square, and about half the ratio of its axes for a thin shape."""
    depths: Doubles
    """The greatest distance from the outline."""


class _Candidates(NamedTuple):
    components: Components
    factors: Doubles
    """On their contrast."""
    outlines: Boxes
    """Clutter counts around these if there is less of it, so that an object's neighbour is none."""


def find_blobs(pixels: Pixels, parameters: BlobParameters) -> tuple[Doubles, Doubles]:
    """The best distinct blobs, as shares of the image's width and height, and their contrast."""
    colors = lab_colors(pixels, parameters)
    size = colors.shape[0], colors.shape[1]
    windows = parameters.small_window * max(size), parameters.large_window * max(size)
    found = [_blobs_within(window, colors, parameters) for window in windows]
    boxes, contrasts = (np.concatenate(column) for column in zip(*found, strict=True))
    best = np.argsort(-contrasts, kind="stable")[: parameters.candidates]
    boxes, contrasts = boxes[best], contrasts[best]
    # A blob with a sharp outline has nearly the same box at many levels, as in MSER (Matas et al., 2002).
    contrasts *= (box_iou(boxes, boxes) > parameters.stable_iou).sum(axis=1) ** parameters.stability
    kept = nms(boxes, contrasts, parameters.max_iou, parameters.count)
    boxes, contrasts = boxes[kept], contrasts[kept]
    inside = box_ioa(boxes, boxes) > _NESTED
    contrasts *= parameters.nested ** np.tril(inside | inside.T, -1).sum(axis=1)
    clear = contrasts >= parameters.least
    return as_fractions(boxes[clear], size), contrasts[clear]


def lab_colors(pixels: Pixels, parameters: BlobParameters) -> NDArray[np.uint8]:
    """(h, w, 3) in Lab, after a slight blur. A small image is enlarged, and a dim one brightened."""
    if (factor := min(parameters.least_side / max(pixels.shape[:2]), parameters.most_enlargement)) > 1:
        pixels = np.asarray(cv2.resize(pixels, None, fx=factor, fy=factor), np.uint8)
    smooth = cv2.GaussianBlur(pixels.astype(np.float32), (0, 0), 1)
    darkest, brightest = np.quantile(smooth[::3, ::3], [0.001, 0.999]).tolist()
    gain = 255 / max(brightest - darkest, 255 / parameters.most_gain)
    stretched = ((smooth - darkest) * gain).clip(0, 255).astype(np.uint8)
    return np.asarray(cv2.cvtColor(stretched, cv2.COLOR_RGB2LAB), np.uint8)


def _blobs_within(window: float, lab: NDArray[np.uint8], parameters: BlobParameters) -> tuple[Boxes, Doubles]:
    """The blobs that differ from the median of a `window` around them, and their contrast."""
    weights = np.array([1, parameters.chroma, parameters.chroma], np.float32)
    colors = lab * weights
    squares = np.square(colors - _median(lab, window) * weights)
    difference = np.sqrt(cv2.transform(squares, np.ones((1, 3), np.float32)))
    table, found = cv2.integral(difference, sdepth=cv2.CV_64F), []
    for level in np.geomspace(parameters.lowest_level, parameters.highest_level, parameters.levels).tolist():
        for components, factors, outlines in _wholes_and_parts(difference, level, parameters):
            boxes = components.boxes
            solidity = _box_sums(table, boxes) / box_areas(boxes) / level
            shape = (solidity / components.elongations) ** parameters.shape
            strength = components.means * (components.means / _STRONG) ** parameters.strength
            found.append((boxes, outlines, factors * shape * strength))
    boxes, outlines, strengths = (np.concatenate(column) for column in zip(*found, strict=True))
    sides = boxes[:, 2:] - boxes[:, :2]
    fits = (sides.min(axis=1) >= parameters.thinnest) & (sides.max(axis=1) <= window)
    boxes, outlines, strengths = boxes[fits], outlines[fits], strengths[fits]
    clutter = _clutter(colors, np.vstack([boxes, outlines]), parameters.ring).reshape(2, -1).min(axis=0)

    is_cut = ((boxes == 0) | (boxes == lab.shape[1::-1] * 2)).any(axis=1)
    contrasts = (
        strengths
        / (clutter + parameters.least_clutter)
        * np.exp(-parameters.smallness / np.sqrt(box_areas(boxes)))
        * np.where(is_cut, parameters.cut_factor, 1)
    )
    return boxes, contrasts


def _median(lab: NDArray[np.uint8], window: float) -> NDArray[np.uint8]:
    """Nearly the median filter with this window."""
    height, width = lab.shape[:2]
    factor, margin = min(_MEDIAN_SIDE / window, 1), _MEDIAN_SIDE // 2
    reduced = max(1, round(width * factor)), max(1, round(height * factor))
    small = cv2.resize(lab, reduced, interpolation=cv2.INTER_AREA)
    # OpenCV would repeat the border, and an object on it would become the ground.
    mirrored = cv2.copyMakeBorder(small, margin, margin, margin, margin, cv2.BORDER_REFLECT)
    median = cv2.medianBlur(mirrored, _MEDIAN_SIDE)[margin:-margin, margin:-margin]
    return np.asarray(cv2.resize(median, (width, height)), np.uint8)


def _wholes_and_parts(difference: Floats, level: float, parameters: BlobParameters) -> list[_Candidates]:
    """The components above `level`, and their morphological openings.

    Each is eroded by a share of its own radius. That parts objects that touch, and drops thin limbs.
    """
    mask = difference > level
    depth = np.asarray(cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 3), np.float32)
    labels, wholes = components_of(mask, difference, depth)
    radii = parameters.core * wholes.depths
    erosions = np.append(np.inf, np.where(radii >= 2, radii, np.inf)).astype(np.float32)
    is_core = depth > erosions.take(labels)
    core_labels, cores = components_of(is_core, difference, depth)
    owners = np.empty(len(cores.boxes), np.int64)
    owners[core_labels[is_core] - 1] = labels[is_core] - 1
    parts = cores._replace(
        boxes=_clipped(cores.boxes + radii[owners, None].astype(np.int32) * _OUTWARDS, mask)
    )

    # The bulk of a whole in a much smaller box is a sign without its pole. Other parts are mostly fragments.
    areas = box_areas(parts.boxes)
    bulk = np.pi / 4 * areas / wholes.areas[owners] * (2 * areas < box_areas(wholes.boxes)[owners])
    factors = np.interp(bulk, (parameters.fragment, parameters.bulk), (parameters.part_factor, 1))
    outlines = np.where(bulk[:, None] > parameters.fragment, wholes.boxes[owners], parts.boxes)
    return [_Candidates(wholes, np.ones(len(radii)), wholes.boxes), _Candidates(parts, factors, outlines)]


def components_of(mask: Flags, difference: Floats, depth: Floats) -> tuple[NDArray[np.int32], Components]:
    """Each pixel's component of `mask`, counted from 1, and what the components measure."""
    count, found = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    labels = np.asarray(found, np.int32)
    boxes, sums, depths = _accumulate(labels, count - 1, difference, depth)
    x, y, xx, yy, xy, means = (sums[:, 1:] / sums[:, :1]).T
    # A pixel is a square, whose own variance is a twelfth.
    across, down, both = xx - x * x + 1 / 12, yy - y * y + 1 / 12, xy - x * y
    elongations = (across + down) / 2 / np.sqrt(across * down - both**2)
    return labels, Components(boxes, sums[:, 0], means, elongations, depths)


@kernel()
def _accumulate(
    labels: NDArray[np.int32], count: int, difference: Floats, depth: Floats
) -> tuple[Boxes, Doubles, Doubles]:
    """Each component's box; its sums of 1, x, y, xx, yy, xy and `difference`; and its largest `depth`."""
    boxes, sums, depths = np.zeros((count, 4), np.int32), np.zeros((count, 7)), np.zeros(count)
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            own = labels[y, x] - 1
            if own < 0:
                continue
            if sums[own, 0] == 0:
                boxes[own, 0], boxes[own, 1] = x, y
            boxes[own, 0] = min(boxes[own, 0], x)
            boxes[own, 2] = max(boxes[own, 2], x + 1)
            boxes[own, 3] = y + 1
            sums[own, 0] += 1
            sums[own, 1] += x
            sums[own, 2] += y
            sums[own, 3] += x * x
            sums[own, 4] += y * y
            sums[own, 5] += x * y
            sums[own, 6] += difference[y, x]
            depths[own] = max(depths[own], depth[y, x])
    return boxes, sums, depths


def _clutter(colors: Floats, boxes: Boxes, share: float) -> Doubles:
    """The standard deviation of the colours in a ring around each box, as wide as `share` of its side."""
    widths = np.maximum(np.rint(share * np.sqrt(box_areas(boxes))), 2).astype(np.int32)
    inner = _clipped(boxes + _OUTWARDS, colors)
    outer = _clipped(inner + widths[:, None] * _OUTWARDS, colors)
    areas = np.maximum(box_areas(outer) - box_areas(inner), 1)[:, None]
    mean, mean_square = (
        (_box_sums(table, outer) - _box_sums(table, inner)) / areas
        for table in cv2.integral2(colors, sdepth=cv2.CV_64F)
    )
    return np.asarray(np.sqrt(np.maximum((mean_square - mean**2).sum(axis=1), 0)))


def _box_sums(integral: np.ndarray, boxes: Boxes) -> Doubles:
    x0, y0, x1, y1 = boxes.T
    return np.asarray(integral[y1, x1] - integral[y0, x1] - integral[y1, x0] + integral[y0, x0])


def _clipped(boxes: np.ndarray, image: np.ndarray) -> Boxes:
    return np.asarray(boxes.clip(0, image.shape[1::-1] * 2), np.int32)
