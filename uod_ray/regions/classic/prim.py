"""Object proposals by randomized Prim's algorithm (Manen, Guillaumin and Van Gool, ICCV 2013)."""

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Indices, Pixels
from uod_ray.jit import kernel
from uod_ray.regions.classic import colors
from uod_ray.regions.classic.segmentation import segment
from uod_ray.regions.classic.superpixels import SuperpixelGraph, color_bins, superpixel_graph

_GROUPS = 3125  # per colour space
_GRID = 10  # pixels: boxes whose corners round alike are one proposal

# Manen et al.'s alpha: the CDF of VOC 2007's object areas, as fractions of the image.
_ALPHA = {
    0: 0, 0.002: 0.09, 0.005: 0.15, 0.01: 0.22, 0.02: 0.28, 0.03: 0.35, 0.05: 0.44, 0.1: 0.59, 0.15: 0.66,
    0.2: 0.73, 0.25: 0.80, 0.3: 0.83, 0.35: 0.88, 0.4: 0.91, 0.5: 0.93, 0.55: 0.94, 0.6: 0.98, 0.7: 0.99,
    0.75: 1,
}  # fmt: skip
_STEPS = 2000  # every area above is a whole number of steps
_ALPHA_BY_STEP = np.interp(np.arange(_STEPS + 1) / _STEPS, list(_ALPHA), list(_ALPHA.values()))


def prim_boxes(pixels: Pixels, rng: np.random.Generator) -> Boxes:
    """The (p, 4) bounding boxes of random groups of similar superpixels: about 3,000 for a photograph."""
    if pixels.ndim != 3 or pixels.shape[2] != 3 or pixels.dtype != np.uint8 or not pixels.size:
        raise ValueError(f"expected (height, width, 3) bytes, not {pixels.shape} of {pixels.dtype}")
    lab = colors.lab(pixels)
    bins = color_bins(lab)
    versions = lab, colors.opponent(pixels), colors.rg_intensity(pixels), colors.hsv(pixels)
    groups = [grow_groups(superpixel_graph(segment(version), bins), _GROUPS, rng) for version in versions]
    return drop_near_duplicates(np.concatenate(groups))


def grow_groups(graph: SuperpixelGraph, count: int, rng: np.random.Generator) -> Boxes:
    """The (count, 4) boxes of groups that each grow from a random superpixel until a random limit."""
    seeds, limits = rng.integers(len(graph.boxes), size=count), rng.uniform(0, 2, count)
    return _grow(
        graph.boxes, graph.relative_areas, graph.starts, graph.targets, graph.weights, seeds, limits, rng
    )


def drop_near_duplicates(boxes: Boxes) -> Boxes:
    """Keep the first of the boxes whose corner pixels, counted from 1, round to the same grid points."""
    points = (boxes + np.array([1, 1, 0, 0]) + _GRID // 2) // _GRID
    _, first = np.unique(np.ravel_multi_index(points.T, points.max(axis=0) + 1), return_index=True)
    return boxes[np.sort(first)]


@kernel()
def _grow(
    boxes: Boxes,
    relative_areas: Doubles,
    starts: Indices,
    targets: Indices,
    weights: Doubles,
    seeds: Indices,
    limits: Doubles,
    rng: np.random.Generator,
) -> Boxes:
    proposals = np.empty((len(seeds), 4), np.int32)
    last_group = np.full(len(boxes), -1)  # of each superpixel, so that nothing is cleared between groups
    frontier = np.empty(len(targets) + 1, np.uint32)
    for group, node in enumerate(seeds):
        x0, y0, x1, y1 = boxes[node]
        area, size = 0.0, 0
        while True:
            last_group[node] = group
            area += relative_areas[node]
            x0, y0 = min(x0, boxes[node, 0]), min(y0, boxes[node, 1])
            x1, y1 = max(x1, boxes[node, 2]), max(y1, boxes[node, 3])
            for edge in range(starts[node], starts[node + 1]):
                frontier[size] = edge
                size += last_group[targets[edge]] != group
            # Rejection sampling: a uniform edge, accepted with its weight. Edges that have become
            # internal leave the frontier when they are hit.
            node = -1
            while size and node < 0:
                draw = rng.random() * size
                place = int(draw)
                edge = frontier[place]
                internal = last_group[targets[edge]] == group
                if internal or draw - place < weights[edge]:
                    size -= 1
                    frontier[place] = frontier[size]
                    node = -1 if internal else targets[edge]
            if node < 0 or _ALPHA_BY_STEP[int(area * _STEPS + 0.5)] + 1 - weights[edge] > limits[group]:
                break
        for side, coordinate in enumerate((x0, y0, x1, y1)):  # assigning a whole row is slow to compile
            proposals[group, side] = coordinate
    return proposals
