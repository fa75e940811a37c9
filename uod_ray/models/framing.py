"""From a model's scale to the sections of the images at hand, for jobs and `load_model` alike.

An image of quite another size than the examples may show the same view in other pixels, or more of the scene
in the same pixels. The detector tells which, on a few tiles at each zoom between the two.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.detector.scale import WHOLE_ZOOM, Scale
from uod_ray.errors import InputError
from uod_ray.objects.sections import Sections, cut, grid
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import ScaleParameters
from uod_ray.regions.deep.tiles import OVERLAP

Look = Callable[[Sections], Objects]
"""The detector's boxes, whose owners are the sections."""

_ROUNDS = (6, 20, 64)
"""Tiles at each zoom, until the detector is sure at one of them."""
_MOST_SEARCHED = 512
"""Images that have no more tiles than this are then searched whole."""
_FIRST_IMAGES = 64
_LEAST_OVERLAP, _USUAL_OVERLAP = 6, 24
"""Of sections, in patches."""


@dataclass(frozen=True)
class Framing:
    """Images are given by their (n, 2) widths and heights."""

    scale: Scale
    side: int
    patch: int
    threshold: float
    parameters: ScaleParameters
    decided: dict[int, float] = field(default_factory=dict)
    """By class of size, how far its zoom lies from the same view (0) towards the same pixels (1)."""

    def sections(self, shapes: Indices, zooms: Doubles) -> Sections:
        """At each image's closest zoom in `zooms`."""
        levels, tile = np.array(self.scale.zooms), self.side / self.patch
        length = _USUAL_OVERLAP if self.scale.object_length is None else self.scale.object_length + 2
        overlap = min(max(length, _LEAST_OVERLAP) / tile, WHOLE_ZOOM / 3)
        largest = self.parameters.largest / tile
        return cut(shapes, zooms[:, None] * (levels / levels[0]), WHOLE_ZOOM, overlap, largest)

    def usual_zooms(self, shapes: Indices) -> Doubles:
        return self.scale.same_view(shapes.max(axis=1), self.side)

    def is_of_other_size(self, shapes: Indices) -> Flags:
        (least, _, most), factor = self.scale.image_sides or (0, 0, np.inf), self.parameters.other_size
        return np.asarray((shapes.max(axis=1) * factor <= least) | (shapes.max(axis=1) >= most * factor))

    def find_zooms(self, shapes: Indices, look: Look) -> Doubles:
        """Each image's closest zoom. Raises InputError if the detector finds nothing to tell it by."""
        zooms, sides = self.usual_zooms(shapes), shapes.max(axis=1)
        others = np.flatnonzero(self.is_of_other_size(shapes))
        classes = np.rint(2 * np.log2(sides[others])).astype(np.int64)
        for number in np.unique(classes).tolist():
            members = others[classes == number]
            ratios = self.scale.same_pixels(sides[members]) / zooms[members]
            if number not in self.decided:
                if (share := self._search(members, shapes[members], zooms[members], ratios, look)) is None:
                    continue
                self.decided[number] = share
            zooms[members] *= ratios ** self.decided[number]
        return zooms

    def _search(
        self, owners: Indices, shapes: Indices, zooms: Doubles, ratios: Doubles, look: Look
    ) -> float | None:
        """The best share of the way from `zooms` to `ratios` times those. None if no zoom shows an object."""
        steps = max(1, round(abs(np.log2(np.median(ratios))) + 0.25))
        shares, first = np.linspace(0, 1, steps + 1), np.s_[:_FIRST_IMAGES]
        tiles = [
            self._tiles(owners[first], shapes[first], (zooms * ratios**share)[first]) for share in shares
        ]
        widest = min(tiles, key=len)
        glance = widest.take(_in_turn(widest, np.zeros(len(widest)))[: _ROUNDS[0]])
        seen = look(glance)
        orders = [_in_turn(each, _promise(each, glance, seen)) for each in tiles]
        is_small = len(owners) <= _FIRST_IMAGES and sum(map(len, tiles)) <= _MOST_SEARCHED
        for count in (*_ROUNDS, _MOST_SEARCHED) if is_small else _ROUNDS:
            found = [look(each.take(order[:count])) for each, order in zip(tiles, orders, strict=True)]
            fits = np.array(list(map(self._fit, found)))
            fits[0] *= self.parameters.same_view
            has_objects = any((each.scores >= self.threshold).any() for each in found)
            if fits.max() >= self.threshold or (has_objects and count >= _ROUNDS[-1]):
                return float(shares[fits.argmax()])
        if is_small:
            return None
        (width, height), view, pixels = shapes[0], max(zooms[0], 1), max(zooms[0] * ratios[0], 1)
        assert self.scale.image_sides
        raise InputError(
            f"the model was taught on images about {self.scale.image_sides[1]:,} pixels long, and finds no "
            f"object to tell the scale of those of {width:,} x {height:,}. Set dino.zoom={view:.3g} "
            f"if they show the same view, or dino.zoom={pixels:.3g} if their objects have as many pixels"
        )

    def _tiles(self, owners: Indices, shapes: Indices, zooms: Doubles) -> Sections:
        """The images in pieces that each take one pass of the backbone."""
        parts, most = [], 1 + OVERLAP * self.patch / self.side
        for owner, shape, unit in zip(owners, shapes, shapes.max(axis=1) / zooms, strict=True):
            boxes = grid(shape, most * unit, 0)[0]
            own_zooms = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) / unit
            parts.append(Sections.plain(np.full(len(boxes), owner), boxes, own_zooms))
        return Sections.joined(parts)

    def _fit(self, found: Objects) -> float:
        """The mean score of the likely boxes, and less if they are few. It hardly grows with more."""
        weights = np.maximum(found.scores - self.threshold / 2, 0) ** 2
        return float(weights @ found.scores / (weights.sum() + self.parameters.doubt))


def _promise(tiles: Sections, glance: Sections, seen: Objects) -> Doubles:
    """For each tile, how much the detector `seen` there from afar."""
    owners, boxes = glance.owners[seen.owners], seen.boxes + glance.origins[seen.owners]
    sums = np.zeros(len(tiles))
    for owner, middle, score in zip(owners, (boxes[:, :2] + boxes[:, 2:]) / 2, seen.scores, strict=True):
        is_inside = ((middle >= tiles.boxes[:, :2]) & (middle < tiles.boxes[:, 2:])).all(axis=1)
        sums[is_inside & (tiles.owners == owner)] += score**2
    return sums


def _in_turn(tiles: Sections, promise: Doubles) -> Indices:
    """The most promising tile, then a random one, and so on."""
    shuffled = np.random.default_rng(0).permutation(len(tiles))
    mixed = np.column_stack([shuffled[np.argsort(-promise[shuffled], kind="stable")], shuffled]).ravel()
    return np.asarray(mixed[np.sort(np.unique(mixed, return_index=True)[1])])
