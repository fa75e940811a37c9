"""Classes from each box's own crop, in actors. Reads pixels and boxes."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.boxes import box_ioa, box_iou
from uod_ray.detector.crop_classifier import CropClassifier, Verdicts, fit_crop_classifier
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.models.crops import describe_crops, reclassified
from uod_ray.objects.ranking import ranks_of
from uod_ray.objects.refinement import LONGEST_SIDE
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import jittered, prompted
from uod_ray.parameters.refining import CropParameters
from uod_ray.stages.detection import detections
from uod_ray.stages.detection.lessons import Lessons
from uod_ray.stages.detection.outlines import for_boxes
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row

_MOST_COPIES = 4
_APART_IOA, _APART_IOU = 0.3, 0.1
"""A box that overlaps none of the user's by more shows something else."""


def _describe(tokens: Encode, image: Image) -> Floats:
    return describe_crops(tokens.backbone(), image.pixels(LONGEST_SIDE), image.size, image.inputs["boxes"])


@dataclass(frozen=True)
class FitCropClasses(FitStep):
    """A `CropClassifier`, from the given `boxes` and `classes`, as `fit_crop_classifier` takes them."""

    NAME, VERSION = "detector/classes", 2

    tokens: Encode
    classes: int
    parameters: CropParameters

    def depends_on(self) -> object:
        return self.tokens.weights.key, self.classes, self.parameters

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def extract(self, image: Image, sample_size: int) -> tuple[Floats, Indices]:
        return _describe(self.tokens, image), image.inputs["classes"]

    def compute(self, extracts: list[tuple[Floats, Indices]]) -> Row:
        descriptors, classes = map(np.concatenate, zip(*extracts, strict=True))
        return fit_crop_classifier(descriptors, classes, self.classes, self.parameters)._asdict()


@dataclass(frozen=True, eq=False)
class ClassifyCrops(RowStep[Image]):
    """The `Verdicts` on the given `boxes`."""

    NAME, VERSION, SUMMARY = "crops", 2, Verdicts._fields

    tokens: Encode
    classifier: CropClassifier

    def depends_on(self) -> object:
        return self.tokens.weights.key, self.classifier._asdict()

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def compute(self, image: Image) -> Row:
        verdicts = self.classifier.judge(_describe(self.tokens, image))
        return verdicts._asdict() | {"strangers": verdicts.strangers.astype(np.uint8)}


def fit(
    context: Context, lessons: Lessons, detect: detections.Detect, threshold: float
) -> CropClassifier | None:
    """None unless there are classes to tell apart."""
    parameters, rng = context.config.experimental.crops, np.random.default_rng(context.config.seed)
    owners, boxes, classes = lessons.objects()
    if (count := len(np.unique(classes))) < 2:
        return None
    order = np.lexsort((rng.random(len(classes)), classes))
    chosen = order[ranks_of(classes[order]) < max(parameters.objects // count, 2)]
    rows = np.tile(chosen, np.clip(parameters.fewest_crops // len(chosen), 1, _MOST_COPIES))
    owners, boxes, classes, copies = owners[rows], boxes[rows], classes[rows], np.s_[len(chosen) :]
    boxes[copies] = jittered(boxes[copies], lessons.images.shapes[owners[copies]], parameters.jitter, rng)

    for number, (more_owners, more) in (
        (lessons.classes, _strangers(context, lessons, detect)),
        (-1, _unlabelled(context, lessons, detect, threshold)),
    ):
        owners, boxes = np.append(owners, more_owners), np.vstack([boxes, more])
        classes = np.append(classes, np.full(len(more), number))
    boxed = np.unique(owners)
    given = [{"boxes": boxes[owners == at], "classes": classes[owners == at]} for at in boxed]
    step = FitCropClasses(detect.tokens, lessons.classes, parameters)
    return CropClassifier(**context.runner.fit(lessons.images.take(boxed).given(given), step).load())


def _strangers(context: Context, lessons: Lessons, detect: detections.Detect) -> tuple[Indices, Doubles]:
    """The detector's best false boxes in wholly labelled examples: their images, and the boxes."""
    parameters = context.config.experimental.crops
    whole = [at for at, each in enumerate(lessons.teachings) if each.unlabelled is None][: parameters.images]
    owners, boxes = [np.zeros(0, np.int64)], [np.zeros((0, 4))]
    if whole:
        images = lessons.images.take(lessons.positions[whole])
        found = detections.run(context, images, detect)
        for number, (at, shape) in enumerate(zip(whole, images.shapes, strict=True)):
            known = np.vstack([lessons.teachings[at].boxes, lessons.teachings[at].ignored]) * np.tile(
                shape, 2
            )
            own = found.boxes[found.owners == number]
            is_near = (box_ioa(own, known) > _APART_IOA) | (box_iou(own, known) > _APART_IOU)
            boxes.append(own[~is_near.any(axis=1)][: parameters.strangers].astype(np.float64))
            owners.append(np.full(len(boxes[-1]), lessons.positions[at]))
    return np.concatenate(owners), np.vstack(boxes)


def _unlabelled(
    context: Context, lessons: Lessons, detect: detections.Detect, threshold: float
) -> tuple[Indices, Doubles]:
    """Objects that the detector finds in the images that set its threshold: their images, and the boxes."""
    recipe, seed = context.config.experimental, context.config.seed
    if not len(others := lessons.others(seed, recipe.threshold.images)):
        return others, np.zeros((0, 4))
    found = detections.run(context, lessons.images.take(others), detect)
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(found.scores >= threshold))
    found = found.take(np.sort(rows[: recipe.crops.unlabelled]))
    return others[found.owners], found.boxes.astype(np.float64)


def run(
    context: Context, images: Images, objects: Objects, step: ClassifyCrops, threshold: float, rescores: bool
) -> Objects:
    """Give the likely objects their crops' classes. With `rescores`, a stranger's score is lowered."""
    recipe = context.config.experimental
    rows = prompted(objects, recipe.tightening)
    has_answer, (classes, strangers, certainties) = for_boxes(
        context, images, objects.owners[rows], objects.boxes[rows], step
    )
    verdicts, stranger = (
        Verdicts(classes, strangers > 0, certainties),
        recipe.crops.stranger if rescores else 1,
    )
    return reclassified(
        objects, rows[has_answer], verdicts, stranger, (recipe.tightening.least_score, threshold)
    )
