"""The user's examples: their scale, what their sections teach, and their own objects."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Indices, Size
from uod_ray.boxes import as_fractions, box_areas, rescale
from uod_ray.detector.scale import Scale
from uod_ray.detector.unlabelled import are_unlabelled
from uod_ray.execution.images import Images
from uod_ray.labels.annotation import Label
from uod_ray.objects.sections import Sections
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import ScaleParameters
from uod_ray.progress import warn
from uod_ray.stages.detection import training
from uod_ray.stages.detection.lessons import Lessons
from uod_ray.stages.detection.sections import Cut

_COVERED = 0.99


@dataclass(frozen=True)
class Examples:
    """The labelled pictures of a collection."""

    images: Images
    positions: Indices
    """In `images`, ascending."""
    labels: list[list[Label]]
    classes: list[str]

    @classmethod
    def of(cls, images: Images, labels: Mapping[str, Sequence[Label]], classes: Sequence[str]) -> Self:
        """`labels` are by file name. Copies of a picture pool theirs."""
        found: dict[int, dict[tuple[object, ...], Label]] = {}
        positions = _positions_by_name(images, labels)
        for name in sorted(labels):
            pooled = found.setdefault(positions[name], {})
            for label in labels[name]:
                pooled.setdefault((label.name, label.box, label.crowd), label)
        order = sorted(found)
        return cls(images, np.array(order), [list(found[at].values()) for at in order], list(classes))

    @cached_property
    def sizes(self) -> list[Size]:
        return self.images.take(self.positions).sizes

    @cached_property
    def boxes(self) -> list[Boxes]:
        """Of each one's labels, in whole pixels."""
        return [
            rescale(np.reshape([label.box for label in own], (-1, 4)).clip(0, size[::-1] * 2), size, size)
            for own, size in zip(self.labels, self.sizes, strict=True)
        ]

    @cached_property
    def groups(self) -> list[Indices]:
        """Each label's class, or -1 for a crowd or an unlabelled region."""
        numbers = {name: number for number, name in enumerate(self.classes)}
        return [
            np.array([-1 if label.crowd else numbers[label.name] for label in own], np.int64)
            for own in self.labels
        ]

    @cached_property
    def unlabelled(self) -> list[Boxes]:
        """Each one's regions in which objects may lack a box."""
        return [
            boxes[[label.unlabelled for label in own]]
            for boxes, own in zip(self.boxes, self.labels, strict=True)
        ]

    @cached_property
    def by_name(self) -> dict[str, int]:
        """The number of the example, for every file that holds one of the pictures."""
        numbers = {position: number for number, position in enumerate(self.positions.tolist())}
        own = self.images.files.filter(
            pc.field("picture").isin(self.images.keys("picture").take(self.positions))
        )
        named = _positions_by_name(self.images, own["image"].to_pylist()).items()
        return {name: numbers[position] for name, position in sorted(named)}

    @property
    def fingerprints(self) -> list[str]:
        """The digests by which a model knows these files and pictures again."""
        files = self.images.files.filter(pc.field("image").isin(list(self.by_name)))
        return sorted({*files["digest"].to_pylist(), *files["picture"].to_pylist()})

    def partly_labelled(self, names: Collection[str]) -> Self:
        """The same examples, of which the files `names` may hold further objects anywhere."""
        labels = list(self.labels)
        for number in {self.by_name[name] for name in names}:
            height, width = self.sizes[number]
            whole = Label(self.classes[0], (0, 0, width, height), crowd=True, unlabelled=True)
            labels[number] = [*(label for label in labels[number] if not label.unlabelled), whole]
        return replace(self, labels=labels)

    @property
    def boxed(self) -> list[str]:
        """The files that have an object."""
        return [name for name, number in self.by_name.items() if (self.groups[number] >= 0).any()]

    def wholly_labelled(self) -> Self:
        """The same examples, without the marks of `partly_labelled`."""
        labels = [
            [label for label in own if not (label.unlabelled and tuple(label.box) == (0, 0, width, height))]
            for own, (height, width) in zip(self.labels, self.sizes, strict=True)
        ]
        return replace(self, labels=labels)

    def warn_of_single_examples(self) -> None:
        groups = np.concatenate(self.groups)
        counts = np.bincount(groups[groups >= 0], minlength=len(self.classes))
        if single := [repr(self.classes[number]) for number in np.flatnonzero(counts == 1)]:
            names = ", ".join(single)
            which = f"The class {names} has" if len(single) == 1 else f"The classes {names} each have"
            warn(f"{which} a single example, and may be missed or confused: label a few more.")

    def scale(self, side: int, patch: int, zoom: float | None, parameters: ScaleParameters) -> Scale:
        """For a backbone that sees `side` pixels along an image's long side at zoom 1."""
        long_sides = [max(size) for size in self.sizes]
        shapes = [
            (boxes[:, 2:] - boxes[:, :2])[groups >= 0] * side / patch / long_side
            for boxes, groups, long_side in zip(self.boxes, self.groups, long_sides, strict=True)
        ]
        return Scale.of_examples(np.concatenate(shapes), long_sides, side, zoom, parameters)

    def within(self, cut: Cut, visible: float) -> Lessons:
        """What the sections of the examples teach. One that is wholly unlabelled teaches nothing.

        An object is ignored where less than the share `visible` of it is in sight, or at another level.
        """
        positions, teachings, are_among_boxes = [], [], []
        starts, stops = (
            np.searchsorted(cut.sections.owners, self.positions, side) for side in ("left", "right")
        )
        for number, own in enumerate(map(range, starts, stops)):
            for position in own:
                if teaching := self._teaching(number, cut.sections.take(np.array([position])), visible):
                    positions.append(position)
                    teachings.append(teaching)
                    are_among_boxes.append(bool((self.groups[number] >= 0).any()))
        return Lessons(cut.parts, np.array(positions), teachings, are_among_boxes, len(self.classes))

    def _teaching(self, number: int, section: Sections, visible: float) -> training.Teaching | None:
        whole, groups, (width, height) = self.boxes[number], self.groups[number], section.shapes[0].tolist()
        boxes = (whole - section.origins).clip(0, (width, height) * 2)
        shares, boxes = box_areas(boxes) / box_areas(whole), as_fractions(boxes, (height, width))
        is_object = (groups >= 0) & (shares >= visible) & section.is_in_range(whole)
        is_unlabelled = np.array([label.unlabelled for label in self.labels[number]], np.bool_) & (shares > 0)
        if not is_object.any() and box_areas(boxes[is_unlabelled]).sum() > _COVERED:
            return None
        return training.Teaching(
            boxes[is_object],
            np.ones(is_object.sum()),
            groups[is_object],
            boxes[(shares > 0) & ~is_object & ~is_unlabelled],
            boxes[is_unlabelled] if is_unlabelled.any() else None,
        )

    def given(self) -> Objects:
        """The user's own objects, with the score 1."""
        owners = np.repeat(self.positions, list(map(len, self.labels)))
        groups = np.concatenate(self.groups)
        masks = [label.mask["counts"] if label.mask else None for own in self.labels for label in own]
        objects = Objects.found(owners, np.concatenate(self.boxes), np.ones(len(owners)), groups)
        return replace(objects, given=objects.reported, masks=np.array(masks, object)).where(groups >= 0)

    def beyond(self, found: Objects) -> Objects:
        """Those of the model's objects on which the user has not decided."""
        kept = np.ones(len(found), np.bool_)
        starts, stops = (np.searchsorted(found.owners, self.positions, side) for side in ("left", "right"))
        for number, rows in enumerate(map(slice, starts, stops)):
            given = self.boxes[number][self.groups[number] >= 0]
            kept[rows] = are_unlabelled(found.boxes[rows], given, self.unlabelled[number])
        return found.where(kept)


def _positions_by_name(images: Images, names: Collection[str]) -> dict[str, int]:
    files = images.files.filter(pc.field("image").isin(pa.array(list(names), pa.string())))
    positions = pc.index_in(files["picture"], images.keys("picture"))
    return dict(zip(files["image"].to_pylist(), positions.to_pylist(), strict=True))
