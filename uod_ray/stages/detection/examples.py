"""The steps of `learn` between the user's examples and the detector. Reads labels; writes nothing itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from uod_ray.arrays import Boxes, Indices
from uod_ray.boxes import as_fractions, box_areas, rescale
from uod_ray.detector.model import Detector
from uod_ray.execution.context import Context
from uod_ray.execution.images import Images
from uod_ray.labels.annotation import Label
from uod_ray.objects.ranking import ranks_of
from uod_ray.stages.detection import training
from uod_ray.stages.input.features import Encode
from uod_ray.store.shards import Arrays

THRESHOLD = 0.45
_ZOOMS = ((1.0, 3.0), (1.7, 2.0), (3.0, 1.5))
"""The zoom for objects whose median side is under so many patches."""
_MOST_ENLARGED = 2.2
"""A zoom that enlarges an image's own pixels more than this costs much time, and shows nothing new."""
_MOST_IMAGES, _MOST_UNLABELLED = 400, 200
"""That a head learns from at zoom 1."""
_CROPS = 20
_FEWEST_STEPS, _STEPS_PER_IMAGE, _MOST_STEPS = 800, 40, 6000
_SELF_TRAINING_STEPS = 600


@dataclass(frozen=True)
class Examples:
    """The labelled pictures of a collection, and their boxes in whole pixels."""

    images: Images
    positions: Indices
    """In `images`, ascending."""
    boxes: list[Boxes]
    groups: list[Indices]
    """Each box's class, or -1 for a crowd."""
    classes: list[str]
    names: list[str]
    """Of every file that holds one of the pictures."""

    @classmethod
    def of(cls, images: Images, labels: Mapping[str, Sequence[Label]], classes: Sequence[str]) -> Self:
        """Copies of a picture pool their labels."""
        places = {picture: at for at, picture in enumerate(images.keys("picture").to_pylist())}
        files = dict(zip(*images.files.select(["image", "picture"]).to_pydict().values(), strict=True))
        numbers, found = {name: number for number, name in enumerate(classes)}, dict[int, list[Label]]()
        for name in sorted(labels):
            known = found.setdefault(places[files[name]], [])
            known += [label for label in labels[name] if label not in known]
        positions, boxes, groups = np.array(sorted(found)), [], []
        for at, size in zip(positions, images.take(positions).sizes, strict=True):
            boxes.append(
                rescale(
                    np.reshape([label.box for label in found[at]], (-1, 4)).clip(0, size[::-1] * 2),
                    size,
                    size,
                )
            )
            groups.append(np.array([-1 if one.crowd else numbers[one.name] for one in found[at]], np.int64))
        names = sorted(name for name, picture in files.items() if places.get(picture) in found)
        return cls(images, positions, boxes, groups, list(classes), names)

    @property
    def warnings(self) -> list[str]:
        groups = np.concatenate(self.groups)
        counts = np.bincount(groups[groups >= 0], minlength=len(self.classes))
        single = [repr(self.classes[number]) for number in np.flatnonzero(counts == 1)]
        if not single:
            return []
        which = (
            f"The class {single[0]} has" if len(single) == 1 else f"The classes {', '.join(single)} each have"
        )
        return [f"{which} a single example, and may be missed or confused: label a few more."]

    def zoom(self, side: int, patch: int) -> float:
        """For a backbone that sees `side` pixels along an image's long side at zoom 1."""
        sizes = self.images.take(self.positions).sizes
        sides = [
            np.sqrt(box_areas(boxes[groups >= 0])) * side / patch / max(size)
            for boxes, groups, size in zip(self.boxes, self.groups, sizes, strict=True)
        ]
        usual, most = np.median(np.concatenate(sides)), _MOST_ENLARGED * np.median(np.max(sizes, 1)) / side
        return next((zoom for limit, zoom in _ZOOMS if usual < limit and zoom <= most), 1.0)

    def in_place_of(self, objects: Arrays) -> Arrays:
        """`objects`, in which each example image has its given boxes, with the score 1."""
        owners = np.repeat(self.positions, [len(groups) for groups in self.groups])
        groups, others = np.concatenate(self.groups), ~np.isin(objects["owner"], self.positions)
        given: Arrays = {
            "owner": owners,
            "boxes": np.concatenate(self.boxes),
            "score": np.ones(len(owners)),
            "group": groups,
        }
        joined = {name: np.concatenate([objects[name][others], given[name][groups >= 0]]) for name in given}
        order = np.argsort(joined["owner"], kind="stable")
        return {name: joined[name][order] for name in joined} | {"rank": ranks_of(joined["owner"][order])}


def run(context: Context, examples: Examples, tokens: Encode) -> Detector:
    """Train on the examples and on augmented crops of them, and then on a sample of the other images too."""
    seed, count = context.config.seed, len(examples.positions)
    # If they are too many, those with the rarest classes come first.
    groups = np.concatenate(examples.groups)
    totals = np.bincount(groups[groups >= 0])
    rarest = np.array([totals[own[own >= 0]].min(initial=len(groups)) for own in examples.groups])
    order = np.argsort(np.random.default_rng(seed).random(count) * rarest, kind="stable")
    shuffled, teachings = examples.images.shuffled(seed), []
    others = shuffled[~np.isin(shuffled, examples.positions)]
    for at, size in zip(order, examples.images.take(examples.positions[order]).sizes, strict=True):
        boxes, own = as_fractions(examples.boxes[at], size), examples.groups[at]
        teachings.append(
            training.Teaching(boxes[own >= 0], np.ones((own >= 0).sum()), own[own >= 0], boxes[own < 0])
        )
    steps, zoom = min(_FEWEST_STEPS + _STEPS_PER_IMAGE * count, _MOST_STEPS), tokens.zoom
    schedule = training.Schedule(
        round(steps * zoom), round(_CROPS * zoom), 1, self_training=round(_SELF_TRAINING_STEPS * zoom)
    )
    step = training.Train(tokens, schedule, len(examples.classes), seed, origin="examples")
    images = examples.images.take(np.append(examples.positions[order], others))
    most = max(1, round(_MOST_IMAGES / zoom**2))
    return training.run(context, images, teachings, step, most, round(_MOST_UNLABELLED / zoom))
