"""Our own proposal and descriptor methods. They meet the same protocols as a user's."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Pixels
from uod_ray.boxes import Corners
from uod_ray.config import CnnSettings
from uod_ray.execution.devices import use_torch
from uod_ray.methods.features import ImageFeatures
from uod_ray.models.weights import Weights
from uod_ray.parameters.regions import BlobParameters, JoiningParameters, ProposalParameters
from uod_ray.regions.classic.hog import describe_boxes
from uod_ray.regions.classic.prim import prim_boxes
from uod_ray.regions.classic.selective_search import Mode, selective_search_boxes
from uod_ray.regions.deep import objectness
from uod_ray.regions.deep.joining import join
from uod_ray.regions.deep.tokens import pool_tokens


class RandomizedPrim:
    def propose(self, pixels: Pixels, rng: np.random.Generator) -> Boxes:
        return prim_boxes(pixels, rng)


@dataclass
class SelectiveSearch:
    mode: Mode

    def propose(self, pixels: Pixels, rng: np.random.Generator) -> Boxes:
        return selective_search_boxes(pixels, self.mode)


@dataclass
class Foreground:
    VERSION = 2
    uses_features = True

    parameters: ProposalParameters
    blobs: BlobParameters
    joining: JoiningParameters

    def propose(self, pixels: Pixels, rng: np.random.Generator, features: ImageFeatures) -> Doubles:
        boxes: Corners
        if features.blobs:
            found = features.image_blobs(self.parameters, self.blobs, self.joining)
            fractions, priors = join(found, features.blobs, self.joining)
            boxes = fractions * (pixels.shape[1::-1] * 2)
        else:
            boxes, priors = objectness.propose(features.views(), pixels, features.model, self.parameters)
        return np.column_stack([boxes, priors.clip(1e-6, 1e4)])


class Hog:
    def describe(self, pixels: Pixels, boxes: Boxes) -> Floats:
        return describe_boxes(pixels, boxes)


class Cnn:
    wants_gpu = True

    def __init__(self, weights: Weights, settings: CnnSettings) -> None:
        from uod_ray.regions.deep import cnn

        self._settings, self._stage = settings, int(settings.layer.removeprefix("stage"))
        self._backbone = cnn.up_to(weights.load(use_torch()), self._stage)

    def describe(self, pixels: Pixels, boxes: Boxes) -> Floats:
        from uod_ray.regions.deep import cnn

        pooling = cnn.pooled_descriptors if self._settings.pooling == "roi" else cnn.warped_descriptors
        return pooling(self._backbone, self._stage, pixels, boxes, self._settings.normalize)


class PooledTokens:
    uses_features = True

    def describe(self, pixels: Pixels, boxes: Boxes, features: ImageFeatures) -> Floats:
        return pool_tokens(features.tokens, features.foreground, boxes, (pixels.shape[0], pixels.shape[1]))
