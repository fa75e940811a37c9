"""Which of a run's images and objects are exported. They stay in columns until a writer asks for them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from uod_ray.arrays import Flags, Indices
from uod_ray.errors import InputError
from uod_ray.exports.categories import Categories
from uod_ray.exports.detections import Detection, Detections
from uod_ray.progress import counted, warn
from uod_ray.store.columns import ranges
from uod_ray.store.results import MASK, Results

_NUMBERS = ("x0", "y0", "x1", "y1", "score", "group")
_COLUMNS = (*_NUMBERS, MASK.name)


@dataclass(frozen=True)
class Selection:
    """The image at a position has the rows `starts[position]` up to `ends[position]` of `objects`."""

    images: pa.Table
    objects: pa.Table
    starts: Indices
    ends: Indices
    categories: Categories

    def __len__(self) -> int:
        return len(self.images)

    def __iter__(self) -> Iterator[Detections]:
        return map(self.detections, range(len(self)))

    @property
    def counts(self) -> Indices:
        """The number of objects in each image."""
        return self.ends - self.starts

    @property
    def has_masks(self) -> bool:
        return MASK.name in self.objects.column_names

    def name(self, position: int) -> str:
        return str(self.images["image"][position].as_py())

    def detections(self, position: int) -> Detections:
        rows, name_of = slice(self.starts[position], self.ends[position]), self.categories.name_of
        x0, y0, x1, y1, scores, groups = (column[rows].tolist() for column in self._numbers)
        masks = self.objects[MASK.name][rows].to_pylist() if self.has_masks else [None] * len(groups)
        boxes = zip(x0, y0, x1, y1, strict=True)
        objects = [
            Detection(name_of[group], box, score, group, mask)
            for box, score, group, mask in zip(boxes, scores, groups, masks, strict=True)
        ]
        size = self.images["height"][position].as_py(), self.images["width"][position].as_py()
        return Detections(self.name(position), size, objects)

    def where(self, kept: Flags) -> Self:
        """These of the images."""
        return replace(self, images=self.images.filter(kept), starts=self.starts[kept], ends=self.ends[kept])

    def column(self, name: str) -> pa.ChunkedArray:
        """Of the selected images' objects."""
        return self.objects[name].take(ranges(self.starts, self.counts))

    def classes_by_image(self) -> csr_array:
        """(images, classes): the number of objects."""
        name_of = self.categories.name_of
        numbers = {name: number for number, name in enumerate(dict.fromkeys(name_of.values()))}
        places = pc.index_in(self.column("group"), pa.array(name_of, pa.int32())).to_numpy()
        classes = np.array([numbers[name] for name in name_of.values()], np.int64)[places]
        owners = np.repeat(np.arange(len(self)), self.counts)
        return csr_array((np.ones(len(owners), np.int32), (owners, classes)), (len(self), len(numbers)))

    @cached_property
    def _numbers(self) -> list[np.ndarray]:
        return [self.objects[name].to_numpy() for name in _NUMBERS]


@dataclass(frozen=True)
class Choice:
    """What is exported of any portion of a run."""

    categories: Categories
    min_score: float | None
    left_out: Collection[str] = ()
    background: Collection[str] | None = None
    """If set, the only images that stay without an object. A trainer would learn any other as background."""

    def of(self, results: Results) -> Selection:
        objects = results.objects
        if self.min_score is not None:
            objects = results.all_objects.filter(pc.field("score") >= self.min_score)
        images = results.images.sort_by("image").combine_chunks()
        kept = np.flatnonzero(pc.is_in(objects["group"], pa.array(self.categories.name_of, pa.int32())))
        owners = pc.index_in(objects["image"], images["image"]).to_numpy()[kept]
        order = np.lexsort((objects["rank"].to_numpy()[kept], owners))
        bounds = np.searchsorted(owners[order], np.arange(len(images) + 1))
        objects = objects.select([name for name in objects.column_names if name in _COLUMNS]).take(
            kept[order]
        )
        selection = Selection(images, objects, bounds[:-1], bounds[1:], self.categories)
        stays = ~_is_among(images, self.left_out)
        if self.background is not None:
            stays &= (selection.counts > 0) | _is_among(images, self.background)
        return selection.where(stays)


def capped_images(results: Results, min_score: float | None) -> set[str]:
    """Those that have more objects than the run could report. Warns that they are left out."""
    capped = results.capped
    if min_score is not None and capped:
        # Only the weakest boxes were cut off, so above those an image is complete.
        capped -= set(
            results.only(capped).all_objects.filter(pc.field("score") < min_score)["image"].to_pylist()
        )
    if capped:
        warn(
            f"left out {counted(len(capped), 'image')} that reached the limit of boxes and may hold more, "
            f"such as {min(capped)}: cut such images into parts, or raise --min-score"
        )
    return capped


def nothing_to_export(results: Results) -> InputError:
    pieces = (piece for name in ("objects", "weaker") for piece in results.pieces_of(name, ["score"]))
    if not (bests := [pc.max(piece["score"]).as_py() for piece in pieces if len(piece)]):
        return InputError(f"{results.location}: has no object to export")
    return InputError(
        f"no object is left to export: keep more groups, or lower the least score (best: {max(bests):g})"
    )


def _is_among(images: pa.Table, names: Collection[str]) -> Flags:
    return np.asarray(pc.is_in(images["image"], pa.array(list(names), pa.string())))
