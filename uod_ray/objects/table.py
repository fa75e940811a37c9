"""The objects of a collection, in the one form that every recipe gives and every later stage takes."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Doubles, Flags, Indices
from uod_ray.objects.ranking import WEAKER_RANKS, ranks_of


@dataclass(frozen=True, eq=False)
class Objects:
    """m objects, by image. Within an image the reported ones come first, and then the best."""

    owners: Indices
    """(m,) the position of each one's image."""
    boxes: Boxes
    """(m, 4) in full-size pixels."""
    scores: Doubles
    groups: Indices
    """(m,) each one's group or class, or -1."""
    reported: Flags
    """(m,) false for the weaker boxes, which a run keeps apart."""
    given: Flags
    """(m,) true for the user's own."""
    masks: NDArray[np.object_]
    """(m,) the `counts` of an RLE, or None."""

    def __post_init__(self) -> None:
        count = len(self.owners)
        shapes = {name: column.shape for name, column in self._columns().items()}
        if shapes != dict.fromkeys(shapes, (count,)) | {"boxes": (count, 4)}:
            raise ValueError(f"expected {count} entries in every column, got {shapes}")
        if (np.diff(2 * self.owners + ~self.reported) < 0).any():
            raise ValueError("expected the objects by image, and in each the reported ones first")
        if (self.boxes[:, 2:] <= self.boxes[:, :2]).any():
            raise ValueError("expected boxes with a positive width and height")

    @classmethod
    def found(cls, owners: Indices, boxes: Boxes, scores: Doubles, groups: Indices) -> Self:
        """A model's boxes, all reported, and without masks."""
        count = len(owners)
        flags = np.ones(count, np.bool_), np.zeros(count, np.bool_)
        return cls(owners, boxes, scores, groups, *flags, np.full(count, None))

    @classmethod
    def joined(cls, first: Self, second: Self) -> Self:
        """Within an image, those of `first` come first."""
        both = {name: np.concatenate([own, getattr(second, name)]) for name, own in first._columns().items()}
        order = np.argsort(both["owners"], kind="stable")
        return cls(**{name: column[order] for name, column in both.items()})

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def ranks(self) -> Indices:
        """(m,) each one's place in its image, from 0."""
        return ranks_of(self.owners)

    def where(self, kept: Flags) -> Self:
        return self.take(np.flatnonzero(kept))

    def take(self, rows: Indices) -> Self:
        return type(self)(**{name: column[rows] for name, column in self._columns().items()})

    def of_images(self, positions: Indices) -> Self:
        """Those of the images at these ascending positions, which are numbered anew."""
        own = self.where(np.isin(self.owners, positions))
        return replace(own, owners=np.searchsorted(positions, own.owners))

    def reporting(self, images: int) -> Flags:
        """For each of so many images, whether it reports an object."""
        return np.bincount(self.owners[self.reported], minlength=images) > 0

    def chosen(self, count: int | str, threshold: float) -> Self:
        """Each image's first `count`. With "auto", those from `threshold` up, and some weaker ones."""
        if isinstance(count, int):
            return self.where(self.ranks < count)
        reported = self.scores >= threshold
        kept = np.maximum(2 * np.bincount(self.owners, reported), WEAKER_RANKS)[self.owners]
        return replace(self, reported=reported).where(reported | (self.ranks < kept))

    def _columns(self) -> Mapping[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Edges(NamedTuple):
    """The image graph. Each image's edges stand together, best first."""

    ends: Indices
    """(E, 2) the positions of an image and of its neighbour."""
    weights: Doubles

    def among(self, is_kept: Flags) -> "Edges":
        """Those between the images that are flagged."""
        return self._where(is_kept[self.ends[:, 0]] & is_kept[self.ends[:, 1]])

    def leaving(self, images: Indices) -> "Edges":
        return self._where(np.isin(self.ends[:, 0], images))

    def _where(self, kept: Flags) -> "Edges":
        return Edges(self.ends[kept], self.weights[kept])
