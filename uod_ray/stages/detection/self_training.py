"""The detector of `discover`, and its groups, learnt from the boxes that the optimisation ranks highest.

Reads the pooled solutions and a sample's tokens and pixels; writes the proposals' scores and the weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Floats
from uod_ray.boxes import as_fractions
from uod_ray.detector.classifier import Classifier, nearest_mean, pool_boxes
from uod_ray.detector.model import Detector
from uod_ray.detector.targets import confidence_of
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import DriverStep, FitStep, RowStep
from uod_ray.objects.fusion import FAVOR, NESTED, score_proposals
from uod_ray.objects.groups import group_objects
from uod_ray.objects.ranking import MOST_OBJECTS, best_of, nested_nms
from uod_ray.optimize.ensemble import region_scores
from uod_ray.stages.detection import training
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, ranges
from uod_ray.store.shards import Arrays, key_of

THRESHOLD = 0.3
"""Of the detector's own scores, for `detect`."""
_HEAD_IMAGES = 160
_SCHEDULE = training.Schedule(steps=600, crops=0, background=0.5)
_LEAST_TAUGHT = 0.12
"""A proposal is a pseudo-label from this score up."""
_NESTED_TAUGHT = 0.2, 0.2
"""Parts and crowds would teach the detector to miss whole objects."""
_GROUP_IMAGES, _GROUP_OBJECTS, _LEAST_GROUPED = 2048, 6, 0.25
_ALIKE = 0.5


@dataclass(frozen=True)
class Rank(DriverStep):
    """The `scores` of all proposals, and the `firsts`: each image's best by the paper's u alone."""

    NAME, VERSION = "detector/ranking", 2

    regions: Regions
    ensemble: Ensemble
    tau: int

    def depends_on(self) -> object:
        return self.ensemble.key

    def compute(self) -> Arrays:
        u = region_scores(self.ensemble.problem.get(), self.ensemble.x, self.ensemble.e, self.tau)
        scores = score_proposals(u, self.regions.priors(), self.regions.offsets)
        return {"scores": scores.astype(np.float32), "firsts": best_of(u, self.regions.offsets)}


@dataclass(frozen=True)
class FitGroups(FitStep):
    """A `Classifier` whose classes are the kinds of object among the given `boxes`."""

    NAME, VERSION, PARTS = "detector/groups", 1, 8

    tokens: Encode
    seed: int
    origin: str

    def depends_on(self) -> object:
        return self.seed, self.origin

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> Floats:
        tiles = self.tokens.of(image)
        codes = tiles.stitch([tokens.codes for tokens in tiles.tokens])
        return pool_boxes(codes, image.inputs["boxes"] * (tiles.grid[::-1] * 2))

    def compute(self, extracts: list[Floats]) -> list[Floats]:
        return extracts

    def combine(self, parts: Iterator[list[Floats]]) -> Row:
        by_image = [descriptors for part in parts for descriptors in part]
        descriptors = np.concatenate(by_image)
        groups = group_objects(
            descriptors, np.repeat(range(len(by_image)), list(map(len, by_image))), self.seed
        )
        return nearest_mean(descriptors[groups >= 0], groups[groups >= 0], _ALIKE)._asdict()


@dataclass(frozen=True)
class Taught:
    detector: Detector
    scores: Floats
    """Of all proposals."""


def run(context: Context, regions: Regions, ensemble: Ensemble, tokens: Encode) -> Taught:
    config, images = context.config, regions.images
    ranking = context.runner.once(Rank(regions, ensemble, config.optimize.tau))
    optimize = config.optimize.model_dump(exclude={"seed"} if config.greedy_seed == config.seed else None)
    origin = key_of(regions.descriptors.key, config.neighbors, config.similarity, optimize)
    scores, each = ranking["scores"].copy(), round(_HEAD_IMAGES / tokens.zoom**2)

    sample = images.sample(config.seed, training.Train.PARTS * each)
    teachings = [
        training.Teaching(boxes, confidence_of(values), np.zeros(len(boxes), np.int64), boxes[:0])
        for boxes, values in _best(regions, scores, sample, MOST_OBJECTS, _LEAST_TAUGHT, _NESTED_TAUGHT)
    ]
    step = training.Train(tokens, _SCHEDULE, 0, config.seed, origin)
    heads = training.run(context, sample, teachings, step, each).heads

    sample = images.sample(config.seed, _GROUP_IMAGES)
    objects = _best(regions, scores, sample, _GROUP_OBJECTS, _LEAST_GROUPED, NESTED)
    given = sample.given([{"boxes": boxes} for boxes, _ in objects])
    groups = context.runner.fit(given, FitGroups(tokens, config.seed, origin))
    scores[ranking["firsts"]] *= FAVOR
    return Taught(Detector(heads, Classifier(**groups.load())), scores)


def _best(
    regions: Regions, scores: Floats, sample: Images, count: int, least: float, nested: tuple[float, float]
) -> Iterator[tuple[Doubles, Doubles]]:
    """For each image of `sample`, what `nested_nms` leaves of its proposals, as fractions, with scores."""
    places = pc.index_in(sample.keys(), regions.images.keys()).to_numpy()
    counts = np.diff(regions.offsets)[places]
    rows, offsets = ranges(regions.offsets[places], counts), np.append(0, counts.cumsum())
    boxes = regions.boxes[rows]
    chosen, values = nested_nms(boxes, scores[rows].astype(np.float64), offsets, count, least, nested)
    bounds = np.searchsorted(np.sort(chosen), offsets)
    for size, start, stop in zip(sample.sizes, bounds[:-1], bounds[1:], strict=True):
        yield as_fractions(boxes[chosen[start:stop]], size), values[start:stop]
