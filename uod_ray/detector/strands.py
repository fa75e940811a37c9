"""Long, thin objects such as cracks and wires. Boxes are (p, 4), in patches.

A strand looks the same all along, so no point of it can tell where it ends. Each point predicts only the
piece around itself, and the pieces are linked afterwards, as in SegLink (Shi et al., CVPR 2017).
"""

import numpy as np

from uod_ray.arrays import Doubles, Flags

REACH = 3.0
"""A piece ends this far from its point, or where the strand does."""
THICKNESS = 1.0
LINKED = 0.5
"""Linked pieces share this much of their thickness, and have this much of the best one's score."""


def are_strands(boxes: Doubles, least_length: float = 2 * REACH) -> Flags:
    sides = boxes[:, 2:] - boxes[:, :2]
    return np.asarray((sides.min(axis=1) < THICKNESS) & (sides.max(axis=1) > least_length))


def link(boxes: Doubles, scores: Doubles) -> tuple[Doubles, Doubles]:
    """Join the pieces of each strand into its best one. The boxes come best first, and other boxes stay."""
    boxes, kept = boxes.copy(), np.ones(len(boxes), np.bool_)
    pieces = np.flatnonzero(are_strands(boxes, REACH))
    axes = (boxes[:, 2:] - boxes[:, :2]).argmax(axis=1)
    for first in pieces:
        along, across = axes[first], 1 - axes[first]
        others = pieces[
            (pieces > first) & (axes[pieces] == along) & (scores[pieces] >= LINKED * scores[first])
        ]
        while kept[first] and len(others := others[kept[others]]):
            own, rest = boxes[first], boxes[others]
            shared = np.minimum(own[2:], rest[:, 2:]) - np.maximum(own[:2], rest[:, :2])
            thickness = np.minimum(own[2:] - own[:2], rest[:, 2:] - rest[:, :2])[:, across]
            linked = others[(shared[:, along] > 0) & (shared[:, across] > LINKED * thickness)]
            if not len(linked):
                break
            own[along] = min(own[along], boxes[linked, along].min())
            own[along + 2] = max(own[along + 2], boxes[linked, along + 2].max())
            kept[linked] = False
    return boxes[kept], scores[kept]
