"""Fits a collection's foreground, scene and zoom. Reads a sample's tokens and pixels; writes small models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uod_ray.arrays import Doubles, unit
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.methods.features import Features
from uod_ray.models.weights import Weights
from uod_ray.parameters.regions import (
    ForegroundParameters,
    ProposalParameters,
    SaliencyParameters,
    ZoomParameters,
)
from uod_ray.progress import say
from uod_ray.regions.deep.foreground import attention_map, fit_foreground
from uod_ray.regions.deep.objectness import object_sides, propose, saliency_map
from uod_ray.regions.deep.scene import fit_scene, gradients
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


@dataclass(frozen=True)
class FitForeground(FitStep):
    """The `directions` of `fit_foreground`, and the `scene` of `fit_scene`."""

    NAME, VERSION, PARTS = "regions/foreground", 2, 8

    tokens: Encode
    salient: bool
    """Start from the merged regions. Where it only weights descriptors, the class attention will do."""
    seed: int
    parameters: ForegroundParameters
    saliency: SaliencyParameters

    def depends_on(self) -> object:
        return self.salient, self.seed, self.parameters, self.saliency

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> tuple[np.ndarray, ...]:
        rng, (tokens,) = np.random.default_rng([self.seed, int(image.id, 16)]), self.tokens.of(image).tokens
        if self.salient:
            labels = saliency_map(tokens, self.saliency, self.parameters).ravel()
        else:
            labels = attention_map(tokens, self.parameters).ravel()
        chosen = rng.permutation(len(labels))[: max(1, self.parameters.patches // sample_size)]
        return tokens.codes.reshape(len(labels), -1)[chosen], labels[chosen], gradients(image.pixels())

    def compute(self, extracts: list[Any]) -> list[Any]:
        return extracts

    def combine(self, parts: Iterator[Any]) -> Row:
        codes, labels, slopes = zip(*(extract for part in parts for extract in part), strict=True)
        patches = np.concatenate([unit(some.astype(np.float32)) for some in codes])
        directions = fit_foreground(patches, np.concatenate(labels), self.parameters)
        return {"directions": directions, "scene": fit_scene(slopes, self.parameters)}


@dataclass(frozen=True)
class FitZoom(FitStep):
    NAME, VERSION, PARTS = "regions/zoom", 1, 4

    features: Features
    proposals: ProposalParameters
    parameters: ZoomParameters

    def depends_on(self) -> object:
        return self.features.key, self.proposals, self.parameters

    @property
    def reads(self) -> list[RowStep[Any]]:
        return self.features.reads

    def extract(self, image: Image, sample_size: int) -> Doubles:
        features, pixels = self.features.of(image), image.pixels()
        views = features.views()
        boxes, scores = propose(views, pixels, features.model, self.proposals)
        return object_sides(boxes, scores, views[-1], pixels, self.parameters)

    def compute(self, extracts: list[Doubles]) -> Doubles:
        return np.concatenate(extracts)

    def combine(self, parts: Iterator[Doubles]) -> Row:
        small = float((np.concatenate(list(parts)) < self.parameters.small_side).mean())
        return {"zoom": self.parameters.factor if small >= self.parameters.small_share else 1.0}


def run(context: Context, images: Images, weights: Weights, salient: bool, zooms: bool) -> Features:
    """Fit the models to a sample. The other images get their tokens when a step reads them."""
    config, runner, recipe = context.config, context.runner, context.config.experimental
    tokens = Encode(weights, config.dino.side)
    step = FitForeground(tokens, salient, config.seed, recipe.foreground, recipe.saliency)
    model = runner.fit(images.sample(config.seed, recipe.foreground.images), step)
    features = Features(tokens, model, recipe.foreground, recipe.saliency)
    zoom = config.dino.zoom if zooms else 1.0
    if zoom == "auto":
        sample = images.sample(config.seed, recipe.zoom.images)
        zoom = float(runner.fit(sample, FitZoom(features, recipe.proposals, recipe.zoom)).load()["zoom"])
        if zoom > 1:
            say(f"many objects are small, so the backbone also looks at zoom {zoom:g}: dino.zoom=1 is faster")
    return features if zoom == 1 else replace(features, zoomed=replace(tokens, zoom=zoom))
