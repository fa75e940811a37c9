"""The parts of images that the detector sees one at a time, and how their objects are joined again.

Most images are one section. One that needs a closer look is cut into overlapping sections, and where the
objects' sizes vary widely it is also seen at coarser levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from uod_ray.arrays import Boxes, Doubles, Flags, Indices
from uod_ray.boxes import Corners, box_areas, paired_intersections
from uod_ray.objects.ranking import MAX_OVERLAP, MOST_OBJECTS
from uod_ray.objects.table import Objects

_SLACK = 0.25
"""Two sections see an object's middle and size a little differently. Both keep it this near their border,
as a share of its side, so that neither leaves it to the other."""


@dataclass(frozen=True)
class Sections:
    """s sections, by image, and in each image the closest level first. Lengths are in the image's pixels."""

    owners: Indices
    boxes: Boxes
    zooms: Doubles
    """(s,) each brings its section's long side to so many times `dino.side`."""
    cores: Doubles
    """(s, 4) a section answers for the objects whose middle lies here, ..."""
    ranges: Doubles
    """(s, 2) ... and whose side, the root of their area, lies from the first to below the second."""

    @classmethod
    def plain(cls, owners: Indices, boxes: Corners, zooms: Doubles) -> Self:
        """Sections that each answer for all that they show."""
        count = len(owners)
        cores, ranges = (
            np.tile([-np.inf, -np.inf, np.inf, np.inf], (count, 1)),
            np.tile([0, np.inf], (count, 1)),
        )
        return cls(owners, boxes.astype(np.int32), zooms, cores, ranges)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = [np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)]
        return cls(*columns).take(np.argsort(columns[0], kind="stable"))

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, positions: Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[positions] for field in fields(self)))

    @property
    def origins(self) -> Boxes:
        """(s, 4) what to add to a box in a section, to have it in the image."""
        return np.tile(self.boxes[:, :2], 2)

    @property
    def shapes(self) -> Boxes:
        """(s, 2) widths and heights."""
        return self.boxes[:, 2:] - self.boxes[:, :2]

    def merge(self, found: Objects) -> Objects:
        """The images' objects, from those whose owners are sections. None is found twice."""
        if np.array_equal(self.owners, np.arange(len(self))):
            return found  # the usual case, in which millions of boxes need no copies
        own = self.take(found.owners)
        boxes = found.boxes + own.origins
        is_cut = np.bincount(self.owners)[own.owners] > 1
        kept, is_inner = own._answer_for(boxes, _SLACK), own._answer_for(boxes, 0)
        rows = np.flatnonzero(kept & is_cut)
        rows = rows[np.lexsort((-found.scores[rows], ~is_inner[rows], own.owners[rows]))]
        for image in np.split(rows, np.flatnonzero(np.diff(own.owners[rows])) + 1):
            kept[image] = _distinct(boxes[image], found.owners[image])
        order = np.flatnonzero(kept)
        order = order[np.lexsort((-found.scores[order] * is_cut[order], own.owners[order]))]
        merged = Objects.found(own.owners[order], boxes[order], found.scores[order], found.groups[order])
        return merged.where(merged.ranks < MOST_OBJECTS)

    def assign(self, owners: Indices, boxes: Boxes) -> tuple[Indices, Boxes]:
        """For boxes in the images `owners`: the section that answers for each, and the box within that."""
        sections, stops = (np.searchsorted(self.owners, owners, side) for side in ("left", "right"))
        for row in np.flatnonzero(stops - sections > 1):
            sections[row] += (
                self.take(np.arange(sections[row], stops[row]))._answer_for(boxes[[row]], 0).argmax()
            )
        own = self.take(sections)
        return sections, (boxes - own.origins).clip(0, np.tile(own.shapes, 2))

    def is_in_range(self, boxes: Corners, slack: float = _SLACK) -> Flags:
        """Whether each box has a size for its section. One section, or one box, serves for all."""
        sides, (least, most) = np.sqrt(box_areas(boxes)), self.ranges.T
        return np.asarray((sides * (1 + slack) >= least) & (sides < most * (1 + slack)))

    def _answer_for(self, boxes: Corners, slack: float) -> Flags:
        middles, reach = (boxes[:, :2] + boxes[:, 2:]) / 2, slack * (boxes[:, 2:] - boxes[:, :2])
        is_inside = (middles + reach >= self.cores[:, :2]) & (middles - reach < self.cores[:, 2:])
        return np.asarray(is_inside.all(axis=1) & self.is_in_range(boxes, slack))


def cut(shapes: Indices, zooms: Doubles, most_zoom: float, overlap: float, largest: float) -> Sections:
    """The sections of n images, whose widths and heights are `shapes`, at (n, levels) `zooms`.

    No section has a zoom above `most_zoom`. Neighbours share `overlap`, and an object with a side above
    `largest` is left to the next level. Both are shares of `dino.side`.
    """
    units = shapes.max(axis=1, keepdims=True) / zooms
    borders = np.pad(largest * units[:, :-1], ((0, 0), (1, 1)), constant_values=(0, np.inf))
    parts = []
    for level in range(zooms.shape[1]):
        ranges, is_whole = borders[:, level : level + 2], zooms[:, level] <= most_zoom
        wholes = Sections.plain(np.arange(len(shapes)), np.pad(shapes, ((0, 0), (2, 0))), zooms[:, level])
        parts.append(replace(wholes, ranges=ranges).take(np.flatnonzero(is_whole)))
        for image in np.flatnonzero(~is_whole):
            unit = units[image, level]
            boxes, cores = grid(shapes[image], most_zoom * unit, overlap * unit)
            own_zooms, owners = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) / unit, np.full(len(boxes), image)
            parts.append(Sections(owners, boxes, own_zooms, cores, ranges[owners]))
    return Sections.joined(parts)


def grid(shape: Indices, most: float, overlap: float) -> tuple[Boxes, Doubles]:
    """The fewest equal boxes with sides of at most `most` that cover an image, and the core of each."""
    spans = []
    for length in shape.tolist():
        count = int(np.clip(np.ceil((length - overlap) / (most - overlap)), 1, length))
        side = int(np.ceil((length + (count - 1) * overlap) / count))
        starts = np.linspace(0, length - side, count).round()
        borders = [-np.inf, *(starts[1:] + starts[:-1] + side) / 2, np.inf]
        spans.append(list(zip(starts, starts + side, borders[:-1], borders[1:], strict=True)))
    corners = np.array([np.column_stack([across, down]).ravel() for down, across in product(*spans[::-1])])
    return corners[:, :4].astype(np.int32), corners[:, 4:]


def _distinct(boxes: Boxes, sections: Indices) -> Flags:
    """Greedy NMS between sections, of boxes that come best first. Only near boxes are compared."""
    kept = np.ones(len(boxes), np.bool_)
    middles, areas = (boxes[:, :2] + boxes[:, 2:]) / 2, box_areas(boxes)
    near = KDTree(middles).query_ball_point(middles, (boxes[:, 2:] - boxes[:, :2]).max(axis=1), p=np.inf)
    for row, listed in enumerate(near):
        rivals = np.array(listed)
        rivals = rivals[(rivals < row) & kept[rivals] & (sections[rivals] != sections[row])]
        if len(rivals):
            shared = paired_intersections(boxes[row], boxes[rivals])
            kept[row] = not (shared > MAX_OVERLAP * (areas[row] + areas[rivals] - shared)).any()
    return kept
