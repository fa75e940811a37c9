"""Trains the detector's heads, side by side in actors. Reads tokens, pixels and boxes; writes the weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.config import Config
from uod_ray.detector.augmentation import random_crop
from uod_ray.detector.classifier import fit_classes, pool_boxes
from uod_ray.detector.inputs import Inputs, image_detail, make_inputs
from uod_ray.detector.model import Detector
from uod_ray.detector.targets import Example
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.parameters.detector import AugmentationParameters, PredictionParameters, TrainingParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


class Teaching(NamedTuple):
    """What one image teaches. Boxes are shares of its width and height."""

    boxes: Doubles
    confidences: Doubles
    classes: Indices
    ignored: Doubles


class Course(NamedTuple):
    """How each head is trained."""

    steps: int
    crops: int
    """Augmented crops, each of which takes a pass through the backbone."""
    background: float
    """As in `Example`."""
    self_training: int = 0
    """Further steps, if there are unlabelled images."""


class _Extract(NamedTuple):
    head: int
    inputs: Inputs
    views: list[tuple[Example, Indices]]
    """With their boxes' classes. An unlabelled image has none."""


@dataclass(frozen=True)
class Train(FitStep):
    """The arrays of a `Detector`. Each part of the sample trains one head."""

    NAME, VERSION, PARTS = "detector/training", 2, 2

    tokens: Encode
    course: Course
    classes: int
    seed: int
    origin: str
    """The key of whatever made the boxes. `--update` keeps the model while that stays."""
    parameters: TrainingParameters
    augmentation: AugmentationParameters
    """Counts only if the course has crops, ..."""
    prediction: PredictionParameters
    """... and this only with self-training."""

    @classmethod
    def of(cls, config: Config, tokens: Encode, course: Course, classes: int, origin: str) -> Self:
        recipe = config.experimental
        parameters = recipe.training, recipe.augmentation, recipe.prediction
        return cls(tokens, course, classes, config.seed, origin, *parameters)

    def depends_on(self) -> object:
        augmentation = self.augmentation if self.course.crops else None
        prediction = self.prediction if self.course.self_training else None
        return self.course, self.classes, self.seed, self.origin, self.parameters, augmentation, prediction

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    @property
    def wants_gpu(self) -> bool:
        return self.course.crops > 0

    def extract(self, image: Image, sample_size: int) -> _Extract:
        head, inputs = image.inputs["head"], self.tokens.inputs(image)
        if "boxes" not in image.inputs:
            return _Extract(head, inputs, [])
        boxes, confidences, classes, ignored = (image.inputs[name] for name in Teaching._fields)
        patches, background = inputs.grid[::-1] * 2, self.course.background
        views = [(Example(inputs, boxes * patches, confidences, ignored * patches, background), classes)]
        rng = np.random.default_rng([self.seed, int(image.id, 16)])
        # Rounded at random, so that many examples take no more crops than few.
        for _ in range(int(image.inputs.get("crops", 0) + rng.random())):
            dino, pixels = self.tokens.backbone(), self.tokens.pixels(image, self.augmentation.largest_scale)
            crop, cut, visible = random_crop(
                pixels,
                np.vstack([boxes, ignored]),
                inputs.grid,
                dino.patch,
                rng,
                self.tokens.zoom,
                self.augmentation,
            )
            taught = np.flatnonzero(visible[: len(boxes)] >= self.augmentation.visible)
            tiles = Tiles([dino.tokens(crop)], np.zeros((1, 2), np.int64))
            seen = make_inputs(tiles, image_detail(crop, tiles.grid))
            doubtful = np.setdiff1d(np.flatnonzero(visible > 0), taught)
            views.append(
                (Example(seen, cut[taught], confidences[taught], cut[doubtful], background), classes[taught])
            )
        return _Extract(head, inputs, views)

    def compute(self, extracts: list[_Extract]) -> tuple[dict[str, Floats], Floats, Indices]:
        from uod_ray.detector.training import self_train, train

        if not (views := [view for extract in extracts for view in extract.views]):
            raise RunError("the example images could not be read again: repeat the command")
        examples, classes = zip(*views, strict=True)
        rng = np.random.default_rng([self.seed, extracts[-1].head])
        head = train(examples, self.course.steps, rng, self.parameters)
        others = [extract.inputs for extract in extracts if not extract.views]
        if others and (steps := self.course.self_training):
            head = self_train(head, examples, others, steps, rng, self.parameters, self.prediction)
        descriptors = [pool_boxes(example.inputs.codes, example.boxes) for example in examples]
        return head.to_arrays(), np.concatenate(descriptors), np.concatenate(classes)

    def combine(self, parts: Iterator[Any]) -> Row:
        heads, descriptors, classes = zip(*parts, strict=True)
        classifier = fit_classes(
            np.concatenate(descriptors), np.concatenate(classes), self.classes, self.parameters.shrinkage
        )
        return Detector(
            {name: np.stack([head[name] for head in heads]) for name in heads[0]}, classifier
        ).to_arrays()


def run(
    context: Context,
    images: Images,
    teachings: Sequence[Teaching],
    step: Train,
    most: int,
    unlabelled: int = 0,
) -> Detector:
    """Each head learns from up to `most` taught images, and from up to `unlabelled` others.

    `images` start with those of the `teachings`. Both kinds come in random order, and the heads take
    different ones where there are enough.
    """
    taught = _deal(np.arange(len(teachings)), most)
    turns = np.hstack([_deal(np.arange(len(teachings), len(images)), unlabelled), taught])
    context.runner.map(images.take(np.unique(turns)), step.tokens)
    crops = {"crops": step.course.crops / taught.shape[1]} if step.course.crops else {}
    inputs = [
        {"head": head, **(teachings[at]._asdict() | crops if at < len(teachings) else {})}
        for head, own in enumerate(turns.tolist())
        for at in own
    ]
    return Detector.from_arrays(context.runner.fit(images.take(turns.ravel()).given(inputs), step).load())


def _deal(positions: Indices, most: int) -> Indices:
    """A row of up to `most` distinct positions for each head."""
    return np.resize(positions, (Train.PARTS, min(most, len(positions))))
