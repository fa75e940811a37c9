"""A step of the regions stage: the collection's descriptor statistics, from a seeded sample.

Reads the sample's pixels and proposals. Writes the fitted whitening.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from uod_ray.arrays import Floats
from uod_ray.boxes import scatter
from uod_ray.execution.images import Image
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.methods.plugins import MethodSpec
from uod_ray.regions.whitening import Moments, Whitening
from uod_ray.stages.discovery.proposals import Propose
from uod_ray.store.columns import Row

SAMPLE_IMAGES = 256
SAMPLE_BOXES = 24_000


@dataclass(frozen=True)
class FitWhitening(FitStep):
    """Sums over windows at random places in images and their mirrors.

    Proposals hug the objects, so their own statistics would whiten away the very thing that recurs.
    """

    NAME, VERSION, PARTS = "regions/whitening", 1, 12

    proposals: Propose
    describer: MethodSpec
    components: int

    def depends_on(self) -> object:
        return self.describer.key, self.components

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.proposals]

    @property
    def wants_gpu(self) -> bool:
        return self.describer.wants_gpu

    def extract(self, image: Image, sample_size: int) -> Floats:
        rng = np.random.default_rng([self.proposals.seed, int(image.id, 16)])
        pixels, boxes = image.pixels(), image.row(self.proposals, "boxes")["boxes"]
        descriptors = []
        for view in (pixels, np.ascontiguousarray(pixels[:, ::-1])):
            windows = scatter(boxes, image.reduced_size, SAMPLE_BOXES // sample_size // 2, rng)
            descriptors.append(self.describer.describe(view, windows))
        return np.concatenate(descriptors)

    def compute(self, extracts: list[Floats]) -> Moments:
        return Moments.of(np.concatenate(extracts))

    def combine(self, parts: Iterator[Moments]) -> Row:
        return vars(Whitening.fit(reduce(operator.add, parts), self.components))
