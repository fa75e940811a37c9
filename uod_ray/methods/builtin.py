"""Our own proposal and descriptor methods. They meet the same protocols as a user's."""

from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Floats, Pixels
from uod_ray.boxes import nms
from uod_ray.config import CnnSettings
from uod_ray.methods.weights import Weights
from uod_ray.regions.classic.hog import describe_boxes
from uod_ray.regions.classic.prim import prim_boxes
from uod_ray.regions.classic.selective_search import Mode, selective_search_boxes
from uod_ray.regions.deep.instances import find_instances, objectness
from uod_ray.regions.deep.outlines import enclose, tighten
from uod_ray.regions.deep.tokens import Tokens, pool_tokens

FOREGROUND_BOXES = 40


class RandomizedPrim:
    def propose(self, pixels: Pixels, rng: np.random.Generator) -> Boxes:
        return prim_boxes(pixels, rng)


@dataclass
class SelectiveSearch:
    mode: Mode

    def propose(self, pixels: Pixels, rng: np.random.Generator) -> Boxes:
        return selective_search_boxes(pixels, self.mode)


class Foreground:
    def propose(
        self, pixels: Pixels, rng: np.random.Generator, tokens: Tokens, foreground: Floats
    ) -> Doubles:
        size, affinity = (pixels.shape[0], pixels.shape[1]), tokens.affinity
        instances = find_instances(foreground, affinity)
        priors = objectness(instances, affinity)
        boxes = enclose(np.array([instance.mask for instance in instances]), size)
        kept = nms(boxes, priors, 0.8, FOREGROUND_BOXES)
        patch = max(size) // max(foreground.shape)
        return np.column_stack([tighten(boxes[kept], pixels, patch), priors[kept]])


class Hog:
    def describe(self, pixels: Pixels, boxes: Boxes) -> Floats:
        return describe_boxes(pixels, boxes)


class Cnn:
    def __init__(self, weights: Weights, settings: CnnSettings) -> None:
        from uod_ray.regions.deep import cnn

        self._settings, self._stage = settings, int(settings.layer.removeprefix("stage"))
        self._backbone = cnn.up_to(weights.load(), self._stage)

    def describe(self, pixels: Pixels, boxes: Boxes) -> Floats:
        from uod_ray.regions.deep import cnn

        pooling = cnn.pooled_descriptors if self._settings.pooling == "roi" else cnn.warped_descriptors
        return pooling(self._backbone, self._stage, pixels, boxes, self._settings.normalize)


class PooledTokens:
    def describe(self, pixels: Pixels, boxes: Boxes, tokens: Tokens, foreground: Floats) -> Floats:
        return pool_tokens(tokens, foreground, boxes, (pixels.shape[0], pixels.shape[1]))
