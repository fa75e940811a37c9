"""Fits a collection's foreground and scene. Reads a sample's tokens and pixels; writes a small model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from uod_ray.arrays import Boxes, Codes, Doubles, Flags, Floats, Size, unit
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
from uod_ray.regions.deep.objectness import label_patches, most_salient
from uod_ray.regions.deep.outlines import enclose
from uod_ray.regions.deep.scene import fit_scene, gradients, novelty_in
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


class _Extract(NamedTuple):
    """Some of an image's patches, and which of its regions hold them."""

    codes: Codes
    members: Flags
    scores: Doubles
    boxes: Boxes
    grid: Size
    gradients: Floats


@dataclass(frozen=True)
class FitForeground(FitStep):
    """The `directions` of `fit_foreground`, and the `scene` of `fit_scene`."""

    NAME, VERSION, PARTS = "regions/foreground", 3, 8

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

    def extract(self, image: Image, sample_size: int) -> _Extract:
        rng, (tokens,) = np.random.default_rng([self.seed, int(image.id, 16)]), self.tokens.of(image).tokens
        if self.salient:
            masks, scores = most_salient(tokens, self.saliency, self.parameters)
            boxes = enclose(masks)
        else:
            masks, scores = attention_map(tokens, self.parameters)[None] > 0, np.ones(1)
            boxes = np.array([[0, 0, *tokens.grid[::-1]]], np.int32)
        chosen = rng.permutation(masks[0].size)[: max(1, self.parameters.patches // sample_size)]
        codes, members = tokens.codes.reshape(masks[0].size, -1), masks.reshape(len(masks), -1)
        return _Extract(
            codes[chosen], members[:, chosen], scores, boxes, tokens.grid, gradients(image.pixels())
        )

    def compute(self, extracts: list[_Extract]) -> list[_Extract]:
        return extracts

    def combine(self, parts: Iterator[list[_Extract]]) -> Row:
        extracts = [extract for part in parts for extract in part]
        scene = fit_scene([each.gradients for each in extracts], self.parameters)
        # The scene must not seed the foreground, which would settle on a board and not on its pieces.
        labels = [
            label_patches(members, scores * novelty_in(boxes, grid, slopes, scene, self.proposals))
            for _, members, scores, boxes, grid, slopes in extracts
        ]
        patches = np.concatenate([unit(each.codes.astype(np.float32)) for each in extracts])
        return {
            "directions": fit_foreground(patches, np.concatenate(labels), self.parameters),
            "scene": scene,
        }


def run(context: Context, images: Images, weights: Weights, salient: bool) -> Features:
    """Fit the model to a sample. The other images get their tokens when a step reads them."""
    config, runner, recipe = context.config, context.runner, context.config.experimental
    tokens = Encode(weights, config.dino.side)
    step = FitForeground(tokens, salient, config.seed, recipe.foreground, recipe.saliency, recipe.proposals)
    model = runner.fit(images.sample(config.seed, recipe.foreground.images), step)
    return Features(tokens, model, recipe.foreground, recipe.saliency)
