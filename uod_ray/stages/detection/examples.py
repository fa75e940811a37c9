"""The steps of `learn` between the user's examples and the detector. Reads labels; writes nothing itself."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Indices, Size
from uod_ray.boxes import as_fractions, box_areas, rescale
from uod_ray.detector.model import Detector
from uod_ray.detector.unlabelled import are_unlabelled
from uod_ray.execution.context import Context
from uod_ray.execution.images import Images
from uod_ray.execution.step import Model
from uod_ray.labels.annotation import Label
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import LearningParameters
from uod_ray.progress import warn
from uod_ray.stages.detection import training
from uod_ray.stages.detection.likeness import FitLikeness
from uod_ray.stages.input.features import Encode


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
        positions = _positions_by_name(images)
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
        named = _positions_by_name(self.images).items()
        return {name: numbers[position] for name, position in sorted(named) if position in numbers}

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

    def zoom(self, side: int, patch: int, parameters: LearningParameters) -> float:
        """For a backbone that sees `side` pixels along an image's long side at zoom 1."""
        sizes = self.sizes
        sides = [
            np.sqrt(box_areas(boxes[groups >= 0])) * side / patch / max(size)
            for boxes, groups, size in zip(self.boxes, self.groups, sizes, strict=True)
        ]
        usual = np.median(np.concatenate(sides))
        most = parameters.most_enlarged * np.median(np.max(sizes, 1)) / side
        zooms = (parameters.tiny_side, 3.0), (parameters.small_side, 2.0), (parameters.modest_side, 1.5)
        return next((zoom for limit, zoom in zooms if usual < limit and zoom <= most), 1.0)

    def teaching(self, number: int) -> training.Teaching:
        boxes, groups = as_fractions(self.boxes[number], self.sizes[number]), self.groups[number]
        is_object = groups >= 0
        is_unlabelled = np.array([label.unlabelled for label in self.labels[number]], np.bool_)
        return training.Teaching(
            boxes[is_object],
            np.ones(is_object.sum()),
            groups[is_object],
            boxes[~is_object & ~is_unlabelled],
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


def _positions_by_name(images: Images) -> dict[str, int]:
    positions = pc.index_in(images.files["picture"], images.keys("picture"))
    return dict(zip(images.files["image"].to_pylist(), positions.to_pylist(), strict=True))


def judge(context: Context, examples: Examples, tokens: Encode) -> Examples:
    """The examples, as partly labelled ones if many look-alikes in them have no box."""
    if not _likeness(context, examples, tokens).load()["lack_boxes"]:
        return examples
    warn(
        "The examples hold many objects without a box that look like those with one, so they are taken as "
        "partly labelled, and get the model's boxes too. If those are not wanted, give --no-partial."
    )
    boxed = [name for name, number in examples.by_name.items() if (examples.groups[number] >= 0).any()]
    return examples.partly_labelled(boxed)


def _likeness(context: Context, examples: Examples, tokens: Encode) -> Model:
    parameters = context.config.experimental.likeness
    counts = np.array([np.count_nonzero(groups >= 0) for groups in examples.groups], np.int64)
    chosen = np.sort(np.argsort(-counts, kind="stable")[: parameters.images])
    rows = []
    for at in chosen:
        boxes, is_object = as_fractions(examples.boxes[at], examples.sizes[at]), examples.groups[at] >= 0
        rows.append({"boxes": boxes[is_object], "crowds": boxes[~is_object]})
    sample = examples.images.take(examples.positions[chosen]).given(rows)
    return context.runner.fit(sample, FitLikeness(tokens, parameters))


def run(context: Context, examples: Examples, tokens: Encode) -> Detector:
    """Train on the examples and on augmented crops of them, and then on a sample of the other images too."""
    seed, count = context.config.seed, len(examples.positions)
    # If they are too many, those with the rarest classes come first.
    groups = np.concatenate(examples.groups)
    totals = np.bincount(groups[groups >= 0])
    rarest = np.array([totals[own[own >= 0]].min(initial=len(groups)) for own in examples.groups])
    order = np.argsort(np.random.default_rng(seed).random(count) * rarest, kind="stable")
    shuffled = examples.images.shuffled(seed)
    others = shuffled[~np.isin(shuffled, examples.positions)]
    teachings = [examples.teaching(number) for number in order]
    likeness = _likeness(context, examples, tokens) if any(map(len, examples.unlabelled)) else None
    plan, zoom = context.config.experimental.learning, tokens.zoom
    steps = min(plan.fewest_steps + plan.steps_per_image * count, plan.most_steps)
    course = training.Course(
        round(steps * zoom), round(plan.crops * zoom), 1, round(plan.self_training_steps * zoom)
    )
    step = training.Train.of(context.config, tokens, course, len(examples.classes), "examples", likeness)
    images = examples.images.take(np.append(examples.positions[order], others))
    most = max(1, round(plan.images / zoom**2))
    return training.run(context, images, teachings, step, most, round(plan.unlabelled / zoom))
