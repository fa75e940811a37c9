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
from uod_ray.methods.weights import Weights
from uod_ray.progress import say
from uod_ray.regions.deep.foreground import attention_map, fit_foreground
from uod_ray.regions.deep.objectness import object_sides, saliency_map
from uod_ray.regions.deep.scene import fit_scene, gradients
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row

_SAMPLE_IMAGES, _SAMPLE_PATCHES = 256, 100_000
_SCENE_IMAGES, _ZOOM_IMAGES = 64, 32
_SMALL_SIDE, _SMALL_SHARE = 3.5, 0.3
_ZOOM = 1.5
"""For a collection in which this share of the likely objects has a side of under so many patches."""


@dataclass(frozen=True)
class FitForeground(FitStep):
    """The `directions` of `fit_foreground`, and the `scene` of `fit_scene`."""

    NAME, VERSION, PARTS = "regions/foreground", 2, 8

    tokens: Encode
    salient: bool
    """Start from the merged regions. Where it only weights descriptors, the class attention will do."""
    seed: int

    def depends_on(self) -> object:
        return self.salient, self.seed

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> tuple[np.ndarray, ...]:
        rng, (tokens,) = np.random.default_rng([self.seed, int(image.id, 16)]), self.tokens.of(image).tokens
        labels = (saliency_map if self.salient else attention_map)(tokens).ravel()
        chosen = rng.permutation(len(labels))[: _SAMPLE_PATCHES // sample_size]
        return tokens.codes.reshape(len(labels), -1)[chosen], labels[chosen], gradients(image.pixels())

    def compute(self, extracts: list[Any]) -> list[Any]:
        return extracts

    def combine(self, parts: Iterator[Any]) -> Row:
        codes, labels, slopes = zip(*(extract for part in parts for extract in part), strict=True)
        patches = np.concatenate([unit(some.astype(np.float32)) for some in codes])
        directions = fit_foreground(patches, np.concatenate(labels))
        return {"directions": directions, "scene": fit_scene(slopes[:_SCENE_IMAGES])}


@dataclass(frozen=True)
class FitZoom(FitStep):
    NAME, VERSION, PARTS = "regions/zoom", 1, 4

    features: Features

    def depends_on(self) -> object:
        return self.features.key

    @property
    def reads(self) -> list[RowStep[Any]]:
        return self.features.reads

    def extract(self, image: Image, sample_size: int) -> Doubles:
        return object_sides(*self.features.views(image), image.pixels())

    def compute(self, extracts: list[Doubles]) -> Doubles:
        return np.concatenate(extracts)

    def combine(self, parts: Iterator[Doubles]) -> Row:
        small = float((np.concatenate(list(parts)) < _SMALL_SIDE).mean())
        return {"zoom": _ZOOM if small >= _SMALL_SHARE else 1.0}


def run(context: Context, images: Images, weights: Weights, salient: bool, zooms: bool) -> Features:
    """Fit the models to a sample. The other images get their tokens when a step reads them."""
    config, runner = context.config, context.runner

    tokens, sample = Encode(weights, config.dino.side), images.sample(config.seed, _SAMPLE_IMAGES)
    features = Features(tokens, runner.fit(sample, FitForeground(tokens, salient, config.seed)))
    zoom = config.dino.zoom if zooms else 1.0
    if zoom == "auto":
        zoom = float(runner.fit(images.sample(config.seed, _ZOOM_IMAGES), FitZoom(features)).load()["zoom"])
        if zoom > 1:
            say(f"many objects are small, so the backbone also looks at zoom {zoom:g}: dino.zoom=1 is faster")
    return features if zoom == 1 else replace(features, zoomed=replace(tokens, zoom=zoom))
