"""The steps of `learn` between what the examples teach and the detector. Writes nothing itself."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Indices
from uod_ray.detector.model import Detector
from uod_ray.detector.scale import WHOLE_ZOOM, effort
from uod_ray.detector.threshold import threshold_of, typical_score
from uod_ray.execution.context import Context
from uod_ray.execution.images import Images
from uod_ray.execution.step import Model
from uod_ray.stages.detection import detections, training
from uod_ray.stages.detection.likeness import FitLikeness
from uod_ray.stages.input.features import Encode


@dataclass(frozen=True)
class Lessons:
    """The images, or sections of images, that teach."""

    images: Images
    """With those that do not."""
    positions: Indices
    teachings: list[training.Teaching]
    are_among_boxes: list[bool]
    """Whether each one's whole picture has a box."""
    classes: int

    @property
    def density(self) -> float:
        """The objects in a mean image. Partly labelled ones give no limit."""
        counts = [len(each.boxes) for each in self.teachings if each.unlabelled is None]
        return float(np.mean(counts)) if sum(counts) else np.inf

    def objects(self) -> tuple[Indices, Doubles, Indices]:
        """Of all that are boxed: their positions in `images`, their boxes in pixels, and their classes."""
        owners = np.repeat(self.positions, [len(each.boxes) for each in self.teachings])
        boxes = np.vstack([each.boxes for each in self.teachings]) * np.tile(self.images.shapes[owners], 2)
        return owners, boxes, np.concatenate([each.classes for each in self.teachings])

    def others(self, seed: int, count: int) -> Indices:
        """The positions of a sample of the images that do not teach."""
        shuffled = self.images.shuffled(seed)
        return shuffled[~np.isin(shuffled, self.positions)][:count]


def lack_boxes(context: Context, lessons: Lessons, tokens: Encode) -> bool:
    """Whether many look-alikes of the boxed objects have no box."""
    return bool(_likeness(context, lessons, tokens).load()["lack_boxes"])


def likeness_for(context: Context, lessons: Lessons, tokens: Encode) -> Model | None:
    """For the unlabelled regions of the lessons, if they have any."""
    is_partial = any(teaching.unlabelled is not None for teaching in lessons.teachings)
    return _likeness(context, lessons, tokens) if is_partial else None


def _likeness(context: Context, lessons: Lessons, tokens: Encode) -> Model:
    parameters = context.config.experimental.likeness
    counts = np.array([len(teaching.boxes) for teaching in lessons.teachings])
    chosen = np.sort(np.argsort(-counts, kind="stable")[: parameters.images])
    rows = []
    for at in chosen:
        boxes, _, _, ignored, unlabelled, _ = lessons.teachings[at]
        crowds = ignored if unlabelled is None else np.vstack([ignored, unlabelled])
        rows.append({"boxes": boxes, "crowds": crowds, "is_among_boxes": lessons.are_among_boxes[at]})
    sample = lessons.images.take(lessons.positions[chosen]).given(rows)
    return context.runner.fit(sample, FitLikeness(tokens, parameters))


def run(context: Context, lessons: Lessons, tokens: Encode) -> Detector:
    """Train on the lessons and on augmented crops of them."""
    seed, count = context.config.seed, len(lessons.positions)
    # If they are too many, those with the rarest classes come first, and empty ones as if theirs were common.
    classes = [teaching.classes for teaching in lessons.teachings]
    totals = np.bincount(np.concatenate(classes))
    rarest = np.array([totals[own].min(initial=totals.sum()) for own in classes])
    draws = np.random.default_rng(seed).random(count) * rarest
    # A large image may have hundreds of empty sections for each one with an object.
    is_gap = np.array([not len(own) for own in classes]) & lessons.are_among_boxes
    order = np.lexsort((draws, is_gap))[: count - is_gap.sum() + min(is_gap.sum(), count - is_gap.sum())]
    teachings = [lessons.teachings[number] for number in order]

    plan, factor = context.config.experimental.learning, effort(tokens.zoom)
    steps = min(plan.fewest_steps + plan.steps_per_image * len(order), plan.most_steps)
    course = training.Course(round(steps * factor), round(plan.crops * factor), background=1)
    likeness = likeness_for(context, lessons, tokens)
    step = training.Train.of(context.config, tokens, course, lessons.classes, "examples", likeness)
    most = max(1, round(plan.images / min(tokens.zoom, WHOLE_ZOOM) ** 2))
    return training.run(context, lessons.images.take(lessons.positions[order]), teachings, step, most)


def threshold(context: Context, lessons: Lessons, step: detections.Detect) -> float:
    """Of the detector's own scores, from the examples and a sample of the other images."""
    parameters = context.config.experimental.threshold
    others = lessons.others(context.config.seed, parameters.images)
    sample = lessons.images.take(np.append(lessons.positions[: parameters.images], others))
    scores = detections.run(context, sample, step).scores
    return threshold_of(typical_score(scores, lessons.density * len(sample), parameters), parameters)
