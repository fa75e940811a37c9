"""Trains the detector's heads, side by side in actors. Reads tokens, pixels and boxes; writes the weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from uod_ray.arrays import Doubles, Flags, Floats, Indices, Size
from uod_ray.config import Config
from uod_ray.detector.augmentation import random_crop
from uod_ray.detector.classifier import fit_classes, keep_their_class, pool_boxes
from uod_ray.detector.inputs import Inputs, image_detail, make_inputs
from uod_ray.detector.model import Detector
from uod_ray.detector.scale import effort
from uod_ray.detector.strands import are_strands
from uod_ray.detector.targets import Example
from uod_ray.detector.unlabelled import BoxedImage, look_alikes
from uod_ray.execution.context import Context
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, Model, RowStep
from uod_ray.parameters.detector import AugmentationParameters, TrainingParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.detection.likeness import load_likeness
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


class Teaching(NamedTuple):
    """What one image teaches. Boxes are shares of its width and height."""

    boxes: Doubles
    confidences: Doubles
    classes: Indices
    ignored: Doubles
    unlabelled: Doubles | None = None
    """Regions in which what looks like the boxed objects is ignored."""
    repeats: int = 1
    """It is shown so many times as often as other images."""

    def as_row(self) -> Row:
        return {name: array for name, array in self._asdict().items() if array is not None}


class Course(NamedTuple):
    """How each head is trained."""

    steps: int
    crops: int
    """Augmented crops, each of which takes a pass through the backbone."""
    background: float
    """As in `Example`."""


class _View(NamedTuple):
    example: Example
    classes: Indices
    is_mirrored: bool = False


class _Extract(NamedTuple):
    head: int
    views: list[_View]


@dataclass(frozen=True, eq=False)
class Train(FitStep):
    """The arrays of a `Detector`. Each part of the sample trains one head."""

    NAME, VERSION, PARTS = "detector/training", 4, 2

    tokens: Encode
    course: Course
    classes: int
    seed: int
    origin: str
    """The key of whatever made the boxes. `--update` keeps the model while that stays."""
    parameters: TrainingParameters
    augmentation: AugmentationParameters
    """Counts only if the course has crops."""
    start: Detector | None = None
    """Its heads are trained further, and its classifier is kept."""
    likeness: Model | None = None
    unknown: float = 0
    """For unlabelled regions: what an object looks like, and from which likeness a patch may be one."""

    @classmethod
    def of(
        cls,
        config: Config,
        tokens: Encode,
        course: Course,
        classes: int,
        origin: str,
        likeness: Model | None = None,
        start: Detector | None = None,
    ) -> Self:
        recipe = config.experimental
        parameters = recipe.training, recipe.augmentation, start
        return cls(
            tokens, course, classes, config.seed, origin, *parameters, likeness, recipe.likeness.unknown
        )

    def depends_on(self) -> object:
        augmentation = self.augmentation if self.course.crops else None
        parameters = self.parameters, augmentation, self.start and self.start.to_arrays()
        return (
            self.course,
            self.classes,
            self.seed,
            self.origin,
            parameters,
            self.likeness and self.likeness.key,
        )

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def extract(self, image: Image, sample_size: int) -> _Extract:
        head, inputs = image.inputs["head"], self.tokens.inputs(image)
        teaching = Teaching(**{name: image.inputs[name] for name in Teaching._fields if name in image.inputs})
        unlabelled = teaching.boxes[:0] if teaching.unlabelled is None else teaching.unlabelled
        patches = inputs.grid[::-1] * 2
        boxes, ignored = teaching.boxes * patches, teaching.ignored * patches
        whole = self._example(inputs, boxes, teaching.confidences, ignored, unlabelled * patches)
        views = [_View(whole, teaching.classes)] * teaching.repeats
        rng = np.random.default_rng([self.seed, int(image.id, 16)])
        # Rounded at random, so that many examples take no more crops than few.
        for _ in range(int(image.inputs.get("crops", 0) + rng.random())):
            views.append(self._crop(image, inputs.grid, teaching, unlabelled, rng))
        return _Extract(head, views)

    def _crop(
        self, image: Image, grid: Size, teaching: Teaching, unlabelled: Doubles, rng: np.random.Generator
    ) -> _View:
        backbone, pixels = self.tokens.backbone(), self.tokens.pixels(image, self.augmentation.largest_scale)
        count = len(teaching.boxes) + len(teaching.ignored)
        boxes = np.vstack([teaching.boxes, teaching.ignored, unlabelled])
        zoom = effort(self.tokens.zoom)
        crop = random_crop(pixels, boxes, count, grid, backbone.patch, rng, zoom, self.augmentation)
        is_seen = (crop.visible >= self.augmentation.visible) | (are_strands(crop.boxes) & (crop.visible > 0))
        taught = np.flatnonzero(is_seen[: len(teaching.boxes)])
        doubtful = np.setdiff1d(np.flatnonzero(crop.visible[:count] > 0), taught)
        tiles = Tiles(backbone.tokens([crop.pixels]), np.zeros((1, 2), np.int64))
        inputs = make_inputs(tiles, image_detail(crop.pixels, tiles.grid))
        regions = crop.boxes[count:][crop.visible[count:] > 0]
        example = self._example(
            inputs, crop.boxes[taught], teaching.confidences[taught], crop.boxes[doubtful], regions
        )
        return _View(example, teaching.classes[taught], crop.is_mirrored)

    def _example(
        self, inputs: Inputs, boxes: Doubles, confidences: Doubles, ignored: Doubles, unlabelled: Doubles
    ) -> Example:
        if self.likeness and len(unlabelled):
            image = BoxedImage(inputs.codes, boxes, unlabelled)
            ignored = np.vstack([ignored, look_alikes(image, load_likeness(self.likeness), self.unknown)])
        return Example(inputs, boxes, confidences, ignored, self.course.background)

    def compute(self, extracts: list[_Extract]) -> tuple[dict[str, Floats], Floats, Indices, Flags]:
        from uod_ray.detector.network import load_heads
        from uod_ray.detector.training import train

        examples, classes, mirrored = zip(*(view for each in extracts for view in each.views), strict=True)
        number, device = extracts[-1].head, use_torch()
        rng = np.random.default_rng([self.seed, number])
        start = load_heads(self.start.heads)[number] if self.start else None
        head = train(
            examples, self.course.steps, rng, self.parameters, start, device if self.wants_gpu else "cpu"
        )
        descriptors = [pool_boxes(example.inputs.codes, example.boxes) for example in examples]
        flags = np.repeat(mirrored, list(map(len, classes)))
        return head.to_arrays(), np.concatenate(descriptors), np.concatenate(classes), flags

    def combine(self, parts: Iterator[Any]) -> Row:
        heads, *columns = zip(*parts, strict=True)
        stacked = {name: np.stack([head[name] for head in heads]) for name in heads[0]}
        if self.start:
            return Detector(stacked, self.start.classifier).to_arrays()
        descriptors, classes, mirrored = map(np.concatenate, columns)
        kept = keep_their_class(descriptors, classes, mirrored, self.classes, self.parameters.shrinkage)
        classifier = fit_classes(descriptors[kept], classes[kept], self.classes, self.parameters.shrinkage)
        return Detector(stacked, classifier).to_arrays()


def run(context: Context, images: Images, teachings: Sequence[Teaching], step: Train, most: int) -> Detector:
    """Each head learns from up to `most` of the `images`, which start with those of the `teachings`.

    They come in random order, and the heads take different ones where there are enough.
    """
    turns = _deal(np.arange(len(teachings)), most)
    context.runner.map(images.take(np.unique(turns)), step.tokens)
    crops = {"crops": step.course.crops / turns.shape[1]} if step.course.crops else {}
    inputs = [{"head": head} | teachings[at].as_row() | crops for head, own in enumerate(turns) for at in own]
    return Detector.from_arrays(context.runner.fit(images.take(turns.ravel()).given(inputs), step).load())


def _deal(numbers: Indices, most: int) -> Indices:
    """A row for each head."""
    return np.resize(numbers, (Train.PARTS, min(most, len(numbers))))
