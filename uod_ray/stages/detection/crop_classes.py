"""Classes from each box's own crop, in actors. Reads pixels and boxes."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices
from uod_ray.boxes import box_ioa, box_iou
from uod_ray.detector.classifier import fit_classes
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.models.crops import classify_crops, describe_crops, reclassified
from uod_ray.objects.ranking import ranks_of
from uod_ray.objects.refinement import LONGEST_SIDE
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import jittered, prompted
from uod_ray.stages.detection import detections
from uod_ray.stages.detection.lessons import Lessons
from uod_ray.stages.detection.outlines import for_boxes
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row
from uod_ray.vectors import Classifier

_MOST_COPIES = 4
_APART_IOA, _APART_IOU = 0.3, 0.1
"""A box that overlaps none of the user's by more shows something else."""


def _describe(tokens: Encode, image: Image) -> Floats:
    return describe_crops(tokens.backbone(), image.pixels(LONGEST_SIDE), image.size, image.inputs["boxes"])


@dataclass(frozen=True)
class FitCropClasses(FitStep):
    """A `Classifier`, from the given `boxes` and `classes`. The class after the last is for strangers."""

    NAME, VERSION = "detector/classes", 1

    tokens: Encode
    classes: int
    shrinkage: float

    def depends_on(self) -> object:
        return self.tokens.weights.key, self.classes, self.shrinkage

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def extract(self, image: Image, sample_size: int) -> tuple[Floats, Indices]:
        return _describe(self.tokens, image), image.inputs["classes"]

    def compute(self, extracts: list[tuple[Floats, Indices]]) -> Row:
        descriptors, classes = map(np.concatenate, zip(*extracts, strict=True))
        return fit_classes(descriptors, classes, self.classes + 1, self.shrinkage)._asdict()


@dataclass(frozen=True, eq=False)
class ClassifyCrops(RowStep[Image]):
    """The class of each of the given `boxes`, and whether it is a stranger."""

    NAME, VERSION, SUMMARY = "crops", 1, ("classes", "strangers")

    tokens: Encode
    classifier: Classifier

    def depends_on(self) -> object:
        return self.tokens.weights.key, self.classifier._asdict()

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def compute(self, image: Image) -> Row:
        classes, strangers = classify_crops(_describe(self.tokens, image), self.classifier)
        return {"classes": classes, "strangers": strangers.astype(np.uint8)}


def fit(context: Context, lessons: Lessons, detect: detections.Detect) -> Classifier | None:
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

    more_owners, strangers = _strangers(context, lessons, detect)
    owners, boxes = np.append(owners, more_owners), np.vstack([boxes, strangers])
    classes = np.append(classes, np.full(len(strangers), lessons.classes))
    boxed = np.unique(owners)
    given = [{"boxes": boxes[owners == at], "classes": classes[owners == at]} for at in boxed]
    step = FitCropClasses(detect.tokens, lessons.classes, parameters.shrinkage)
    return Classifier(**context.runner.fit(lessons.images.take(boxed).given(given), step).load())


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


def run(context: Context, images: Images, objects: Objects, step: ClassifyCrops, rescores: bool) -> Objects:
    """Give the likely objects their crops' classes. With `rescores`, a stranger's score is lowered."""
    recipe = context.config.experimental
    rows = prompted(objects, recipe.tightening)
    has_answer, (classes, strangers) = for_boxes(
        context, images, objects.owners[rows], objects.boxes[rows], step
    )
    return reclassified(
        objects, rows[has_answer], classes, strangers > 0, recipe.crops.stranger if rescores else 1
    )
