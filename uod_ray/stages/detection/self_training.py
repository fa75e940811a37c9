"""The detector of `discover`, and its groups, learnt from the boxes that the optimisation ranks highest.

Reads the pooled solutions and a sample's tokens and pixels; writes the proposals' scores and the weights.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Flags, Floats
from uod_ray.boxes import as_fractions, box_areas
from uod_ray.detector.classifier import pool_boxes
from uod_ray.detector.model import Detector
from uod_ray.detector.targets import confidence_of
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import DriverStep, FitStep, RowStep
from uod_ray.objects.fusion import score_proposals
from uod_ray.objects.groups import group_objects
from uod_ray.objects.ranking import best_of, nested_nms
from uod_ray.optimize.ensemble import region_scores
from uod_ray.parameters.objects import GroupParameters, RankingParameters
from uod_ray.stages.detection import training
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, ranges
from uod_ray.store.shards import Arrays, key_of
from uod_ray.vectors import Classifier, nearest_mean


@dataclass(frozen=True)
class Rank(DriverStep):
    """The `scores` of all proposals, the `typical` one, and the `firsts`: each image's best by u alone."""

    NAME, VERSION = "detector/ranking", 3

    regions: Regions
    ensemble: Ensemble
    tau: int
    parameters: RankingParameters

    def depends_on(self) -> object:
        return self.ensemble.key, self.parameters

    def compute(self) -> Arrays:
        u = region_scores(self.ensemble.problem.get(), self.ensemble.x, self.ensemble.e, self.tau)
        scores, typical = score_proposals(u, self.regions.priors(), self.regions.offsets, self.parameters)
        return {"scores": scores, "typical": np.array(typical), "firsts": best_of(u, self.regions.offsets)}


@dataclass(frozen=True)
class FitGroups(FitStep):
    """A `Classifier` whose classes are the kinds of object among the given `boxes`."""

    NAME, VERSION, PARTS = "detector/groups", 1, 8

    tokens: Encode
    seed: int
    origin: str
    parameters: GroupParameters

    def depends_on(self) -> object:
        return self.seed, self.origin, self.parameters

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
        owners = np.repeat(range(len(by_image)), list(map(len, by_image)))
        groups = group_objects(descriptors, owners, self.seed, self.parameters)
        return nearest_mean(descriptors[groups >= 0], groups[groups >= 0], self.parameters.alike)._asdict()


@dataclass(frozen=True)
class Taught:
    detector: Detector
    scores: Floats
    """Of all proposals."""
    typical: float
    """What they have been divided by."""


def run(context: Context, regions: Regions, ensemble: Ensemble, tokens: Encode) -> Taught:
    config, recipe = context.config, context.config.experimental
    ranking = context.runner.once(Rank(regions, ensemble, config.optimize.tau, recipe.ranking))
    scores = ranking["scores"].copy()
    optimize = config.optimize.model_dump(exclude={"seed", "block_images"}) | {"seed": config.greedy_seed}
    matching = config.neighbors, config.similarity, recipe.cosine
    origin = key_of(regions.descriptors.key, matching, optimize, recipe.ranking)
    heads = _train_heads(context, regions, scores, tokens, origin)
    groups = _fit_groups(context, regions, scores, tokens, origin)
    scores[ranking["firsts"]] *= recipe.ranking.favor
    return Taught(Detector(heads, groups), scores, float(ranking["typical"]))


def _train_heads(
    context: Context, regions: Regions, scores: Floats, tokens: Encode, origin: str
) -> Mapping[str, Floats]:
    config, recipe = context.config, context.config.experimental
    teaching = recipe.teaching
    each = max(1, round(teaching.images / tokens.zoom**2))
    sample = regions.images.sample(config.seed, training.Train.PARTS * each)
    teachings = [
        training.Teaching(
            boxes, confidence_of(values, recipe.training), np.zeros(len(boxes), np.int64), boxes[:0]
        )
        for boxes, values in _best(
            regions, scores, sample, teaching.boxes, teaching.least, (teaching.nested,) * 2
        )
    ]
    course = training.Course(teaching.steps, 0, teaching.background)
    origin = key_of(origin, teaching.model_dump(exclude={"threshold"}))
    return training.run(
        context, sample, teachings, training.Train.of(config, tokens, course, 0, origin), each
    ).heads


def _fit_groups(
    context: Context, regions: Regions, scores: Floats, tokens: Encode, origin: str
) -> Classifier:
    seed, recipe = context.config.seed, context.config.experimental
    nested = recipe.fusion.inside, recipe.fusion.around
    more = recipe.groups.crowded if regions.has_blobs else 1
    sample = regions.images.sample(seed, max(recipe.groups.images // more, 1))
    best = _best(regions, scores, sample, more * recipe.groups.objects, recipe.groups.least, nested)
    objects = [boxes for boxes, _ in best]
    if regions.has_blobs:  # which may take all those places, and leave a pitch or a dish without a group
        large = _best(regions, scores * _are_large(regions, recipe.groups.large_area), sample, 1, 0, nested)
        objects = [
            np.unique(np.vstack([own, boxes]), axis=0) for own, (boxes, _) in zip(objects, large, strict=True)
        ]
    given = sample.given([{"boxes": boxes} for boxes in objects])
    step = FitGroups(tokens, seed, key_of(origin, nested), recipe.groups)
    return Classifier(**context.runner.fit(given, step).load())


def _are_large(regions: Regions, share: float) -> Flags:
    """Flag the proposals that cover this share of their image."""
    image_areas = np.repeat(regions.images.shapes.prod(axis=1, dtype=np.float64), np.diff(regions.offsets))
    return np.asarray(box_areas(regions.boxes) >= share * image_areas)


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
