"""Fits a collection's foreground and scene. Reads a sample's tokens and pixels; writes a small model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from uod_ray.arrays import unit
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.methods.features import Features
from uod_ray.models.weights import Weights
from uod_ray.parameters.regions import (
    ForegroundParameters,
    ProposalParameters,
    SaliencyParameters,
)
from uod_ray.regions.deep.foreground import attention_map, fit_foreground
from uod_ray.regions.deep.objectness import saliency_map
from uod_ray.regions.deep.scene import fit_scene, gradients, is_fixed, patch_novelty
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


@dataclass(frozen=True)
class FitForeground(FitStep):
    """The `directions` of `fit_foreground`, and the `scene` of `fit_scene`."""

    NAME, VERSION, PARTS = "regions/foreground", 6, 8

    tokens: Encode
    salient: bool
    """Start from the merged regions. Where it only weights descriptors, the class attention will do."""
    seed: int
    parameters: ForegroundParameters
    saliency: SaliencyParameters
    proposals: ProposalParameters

    def depends_on(self) -> object:
        novelty = self.proposals.novel, self.proposals.explained, self.proposals.scene_factor
        return self.salient, self.seed, self.parameters, self.saliency, novelty

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> tuple[Any, ...]:
        rng, (tokens,) = np.random.default_rng([self.seed, int(image.id, 16)]), self.tokens.of(image).tokens
        if self.salient:
            labels = saliency_map(tokens, self.saliency, self.parameters).ravel()
        else:
            labels = attention_map(tokens, self.parameters).ravel()
        chosen = rng.permutation(len(labels))[: max(1, self.parameters.patches // sample_size)]
        codes = tokens.codes.reshape(len(labels), -1)
        return codes[chosen], labels[chosen], chosen, tokens.grid, gradients(image.pixels())

    def compute(self, extracts: list[Any]) -> list[Any]:
        return extracts

    def combine(self, parts: Iterator[Any]) -> Row:
        codes, labels, chosen, grids, slopes = zip(*(each for part in parts for each in part), strict=True)
        patches = np.concatenate([unit(some.astype(np.float32)) for some in codes])
        scene, images = fit_scene(slopes, self.parameters), zip(chosen, grids, slopes, strict=True)
        novelty = np.ones(len(patches), np.float32)
        if is_fixed(slopes, scene, self.proposals):  # else a single patch's is only noise
            novelty[:] = np.concatenate(
                [patch_novelty(some, grid, own, scene, self.proposals) for some, grid, own in images]
            )
        directions = fit_foreground(patches, np.concatenate(labels), novelty, self.parameters)
        return {"directions": directions, "scene": scene}


def run(context: Context, images: Images, weights: Weights, salient: bool) -> Features:
    """Fit the model to a sample. The other images get their tokens when a step reads them."""
    config, runner, recipe = context.config, context.runner, context.config.experimental
    tokens = Encode(weights, config.dino.side)
    step = FitForeground(tokens, salient, config.seed, recipe.foreground, recipe.saliency, recipe.proposals)
    model = runner.fit(images.sample(config.seed, recipe.foreground.images), step)
    return Features(tokens, model, recipe.foreground, recipe.saliency)
