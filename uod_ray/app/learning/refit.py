"""A short course over cached features: from the lessons to a detector and a judge of its boxes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uod_ray.app.learning.features import Features
from uod_ray.app.learning.judge import NO_OBJECT, Judge
from uod_ray.app.learning.lessons import Lesson, Lessons, apart_from, passed_over
from uod_ray.app.learning.look_alikes import LookAlikes
from uod_ray.app.learning.outlining import Outliner
from uod_ray.app.learning.parameters import JUDGE, REFIT, SEARCH, TIGHTENING
from uod_ray.app.learning.tightening import best_widening
from uod_ray.app.work.database import Work
from uod_ray.app.work.pictures import Pictures
from uod_ray.app.work.records import ImageFile, Shape, as_corners, by_image, corners, shapes
from uod_ray.app.work.suggestions import MODEL_PREFIX
from uod_ray.arrays import Doubles, Indices
from uod_ray.boxes import box_areas, box_ioa
from uod_ray.config import Config
from uod_ray.detector.inputs import POINTS, Inputs
from uod_ray.detector.model import Detector
from uod_ray.detector.scale import Scale
from uod_ray.detector.targets import Example
from uod_ray.models.finding import LoadedDetector
from uod_ray.models.framing import Framing
from uod_ray.objects.sections import Sections
from uod_ray.vectors import Classifier

_SCALE = "scale"


@dataclass(frozen=True)
class Tools:
    """What the learner's thread works with."""

    work: Work
    pictures: Pictures
    features: Features
    outliner: Outliner | None
    config: Config
    pause: Callable[[], None]
    """Called between pieces of work. It raises when the server stops."""


class Refitted(NamedTuple):
    lessons: Lessons
    framing: Framing
    detector: LoadedDetector
    look_alikes: LookAlikes
    judge: Judge
    widening: float | None
    """Of the segmenter's prompts. None if its boxes are not like the user's."""


class _View(NamedTuple):
    """A section of a lesson's image. Boxes are in patches."""

    example: Example
    classes: Indices
    finished: Doubles


def refit(tools: Tools, lessons: Lessons) -> Refitted:
    from uod_ray.detector.training import train

    config, rng = tools.config, np.random.default_rng(tools.config.seed)
    framing, views, patches = _framing(tools, lessons), list[_View](), 0
    for lesson in _rarest_first(lessons, rng):
        if patches < REFIT.patches:
            views += (own := list(_views(tools, framing, lesson, lessons.kinds)))
            patches += sum(view.example.inputs.codes[..., 0].size for view in own)
    look_alikes = LookAlikes.fit([view.example for view in views], [view.classes for view in views])
    examples = [example for view in views for example in _examples(view, look_alikes)]
    judge, widening = _judge(tools, lessons, rng), _widening(tools, lessons)
    steps = min(REFIT.fewest_steps + REFIT.steps_per_image * len(examples), REFIT.most_steps)
    head = train(examples, steps, rng, config.experimental.training).to_arrays()
    # The judge tells the classes apart, so the detector has only one.
    one_class = Classifier(
        np.zeros((1, examples[0].inputs.codes.shape[-1]), np.float32), np.ones(1, np.float32)
    )
    detector = LoadedDetector(Detector({name: array[None] for name, array in head.items()}, one_class))
    return Refitted(lessons, framing, detector, look_alikes, judge, widening)


def sections_of(tools: Tools, framing: Framing, file: ImageFile) -> Sections:
    shape, zoom = np.array([file.size[::-1]]), tools.config.dino.zoom
    return framing.sections(shape, framing.usual_zooms(shape) if zoom == "auto" else np.array([zoom]))


def inputs_of(tools: Tools, framing: Framing, file: ImageFile, section: Sections) -> Inputs:
    tools.pause()
    x0, y0, x1, y1 = section.boxes[0].tolist()
    return tools.features.inputs(file, (x0, y0, x1, y1), float(section.zooms[0]), framing.scale.zooms[0])


def _framing(tools: Tools, lessons: Lessons) -> Framing:
    """Another scale needs all features anew, so the last one stays until the boxes have doubled or halved."""
    config, patch = tools.config, tools.features.weights.patch
    side, zoom = config.dino.side, None if config.dino.zoom == "auto" else config.dino.zoom
    boxed = [lesson for lesson in lessons.images if lesson.right]
    long_sides = [max(tools.pictures.file(lesson.image).size) for lesson in boxed]
    in_patches = np.vstack(
        [corners(lesson.right) * side / patch / long for lesson, long in zip(boxed, long_sides, strict=True)]
    )
    scale = Scale.of_examples(
        in_patches[:, 2:] - in_patches[:, :2], long_sides, side, zoom, config.experimental.scale
    )
    last = tools.work.fact(_SCALE)
    if last and last["settings"] == [side, zoom] and last["boxes"] / 2 < len(in_patches) < 2 * last["boxes"]:
        scale = Scale(tuple(last["zooms"]), scale.image_sides, last["object_length"])
    else:
        chosen = {"zooms": scale.zooms, "object_length": scale.object_length}
        tools.work.note(_SCALE, chosen | {"settings": [side, zoom], "boxes": len(in_patches)})
    return Framing(scale, side, patch, SEARCH.sure, config.experimental.scale)


def _rarest_first(lessons: Lessons, rng: np.random.Generator) -> list[Lesson]:
    kinds = [shape.kind for lesson in lessons.images for shape in lesson.right]
    totals = dict(zip(*np.unique(kinds, return_counts=True), strict=True))
    rarest = [
        min((totals[shape.kind] for shape in lesson.right), default=len(kinds)) for lesson in lessons.images
    ]
    return [lessons.images[at] for at in np.argsort(rng.random(len(rarest)) * rarest)]


def _views(tools: Tools, framing: Framing, lesson: Lesson, kinds: list[str]) -> Iterator[_View]:
    """Of each section of the image in which the user has boxed or finished anything."""
    file, (is_done, regions, crowds) = tools.pictures.file(lesson.image), lesson.progress
    right, sections = corners(lesson.right), sections_of(tools, framing, file)
    unsure = shapes(tools.work, "open_suggestions", "image = ? AND score >= ?", file.id, REFIT.doubtful)
    # A rejected box may be a loose one on an object, so only the judge learns from it.
    rejected = [] if is_done else apart_from(lesson.wrong, lesson.right, 0.1)
    ignored = np.vstack([as_corners(crowds), corners(unsure + rejected)])
    empty_sections = 0
    for at in range(len(sections)):
        section = sections.take(np.array([at]))
        shares = box_ioa(right, section.boxes)[:, 0]
        parts = as_corners(regions).clip(np.tile(section.boxes[0, :2], 2), np.tile(section.boxes[0, 2:], 2))
        parts = parts[box_areas(parts) > 0]
        if not shares.any():
            # A large photo may have hundreds of empty sections for each one with an object.
            if not (is_done or len(parts)) or empty_sections > len(right):
                continue
            empty_sections += 1
        inputs = inputs_of(tools, framing, file, section)
        is_taught = (shares >= tools.config.experimental.augmentation.visible) & section.is_in_range(right)
        taught, others, finished = (
            _in_patches(boxes, section, inputs)
            for boxes in (right[is_taught], np.vstack([right[~is_taught], ignored]), parts)
        )
        example = Example(
            inputs, taught, np.ones(len(taught)), others, 1 if is_done else REFIT.unfinished_background
        )
        classes = np.array([kinds.index(shape.kind) for shape in lesson.right], np.int64)
        yield _View(example, classes[is_taught], finished)


def _examples(view: _View, look_alikes: LookAlikes) -> Iterator[Example]:
    """Where the user has not finished, what looks like an object is no background."""
    example = view.example
    if example.background == 1:
        yield example
        return
    alike = look_alikes.patches(example.inputs)
    unknown = alike[box_ioa(alike, example.boxes).max(axis=1, initial=0) == 0]
    yield example._replace(ignored=np.vstack([example.ignored, unknown]))
    yield from filter(None, (_finished_part(example, part) for part in view.finished))


def _in_patches(boxes: Doubles, section: Sections, inputs: Inputs) -> Doubles:
    """What the section shows of each box that it shows at all."""
    extent = np.tile(section.shapes[0], 2)
    cut = (boxes - section.origins).clip(0, extent)
    return np.asarray(cut[box_areas(cut) > 0] / extent * (inputs.grid[::-1] * 2))


def _finished_part(example: Example, region: Doubles) -> Example | None:
    x0, y0, x1, y1 = np.rint(region).astype(int).tolist()
    if min(x1 - x0, y1 - y0) < 2:
        return None
    codes, shapes, detail = example.inputs
    inputs = Inputs(
        codes[y0:y1, x0:x1],
        shapes[y0:y1, x0:x1],
        detail[POINTS * y0 : POINTS * y1, POINTS * x0 : POINTS * x1],
    )
    origin = np.array([x0, y0, x0, y0])
    return Example(inputs, example.boxes - origin, example.confidences, example.ignored - origin)


def _judge(tools: Tools, lessons: Lessons, rng: np.random.Generator) -> Judge:
    groups: dict[int, list[Shape]] = {number: [] for number in (*range(len(lessons.kinds)), NO_OBJECT)}
    for lesson in lessons.images:
        for shape in lesson.right:
            groups[lessons.kinds.index(shape.kind)].append(shape)
        groups[NO_OBJECT] += lesson.wrong + passed_over(tools.work, lesson)
    # Taking one of each class in turn keeps the rare ones whole.
    turns = [
        (turn, number, shape)
        for number, own in groups.items()
        for turn, shape in zip(rng.permutation(len(own)).tolist(), own, strict=True)
    ]
    class_of = {shape: number for _, number, shape in sorted(turns, key=lambda each: each[:2])[: JUDGE.boxes]}
    vectors, classes = [], []
    for image, own in by_image(class_of).items():
        tools.pause()
        vectors.append(tools.features.vectors(tools.pictures.file(image), [shape.box for shape in own]))
        classes += [class_of[shape] for shape in own]
    return Judge.fit(np.vstack(vectors), np.array(classes), len(lessons.kinds))


def _widening(tools: Tools, lessons: Lessons) -> float | None:
    """Chosen on the boxes that the user has made, if there are any: an accepted one is the model's own."""
    if not tools.outliner or tools.config.objects.refine == "none":
        return None
    right = [shape for lesson in lessons.images for shape in lesson.right]
    tried = by_image([shape for shape in right if not shape.id.startswith(MODEL_PREFIX)] or right)
    samples = tuple(
        (tools.pictures.file(image), tuple(shape.box for shape in own[: TIGHTENING.boxes]))
        for image, own in list(tried.items())[: TIGHTENING.images]
    )
    tools.pause()
    widening, suits = best_widening(tools.outliner, samples)
    return widening if suits or tools.config.objects.refine == "sam" else None
