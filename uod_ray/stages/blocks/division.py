"""Divides the images into blocks, in the driver. Reads the global descriptors, a piece at a time."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uod_ray.arrays import Indices
from uod_ray.execution.context import Context
from uod_ray.execution.runner import Output
from uod_ray.execution.step import DriverStep
from uod_ray.matching.partition import partition, principal_axes
from uod_ray.stages.discovery.regions import Regions
from uod_ray.store.shards import Arrays, key_of

_AXES = 64
"""The driver holds so many numbers of each image's descriptor."""
_KEYS_AT_ONCE = 65_536


@dataclass(frozen=True)
class Divide(DriverStep):
    """The images' positions in the `order` of their blocks, and the blocks' `ends` in that."""

    NAME, VERSION = "blocks/division", 2

    descriptors: Output
    sample: Regions
    most: int

    def depends_on(self) -> object:
        ids = self.descriptors.images.keys()
        pieces = [
            key_of(ids[at : at + _KEYS_AT_ONCE].to_pylist()) for at in range(0, len(ids), _KEYS_AT_ONCE)
        ]
        return self.descriptors.key, pieces, self.sample.ids, self.most

    def compute(self) -> Arrays:
        ids = self.descriptors.images.keys()
        with threadpool_limits(1):  # rounding depends on the number of threads
            axes = principal_axes(self.sample.global_descriptors(), _AXES)
            # Unlike BLAS, einsum rounds a row in the same way whichever rows come with it.
            points = self.descriptors.rows.matrix(
                ids, "global_descriptor", lambda rows: np.einsum("ij,jk->ik", rows, axes)
            )
            # No block may be left with one image.
            blocks = partition(points, min(-(-len(ids) // self.most), len(ids) // 2))
        return {"order": np.concatenate(blocks), "ends": np.cumsum(list(map(len, blocks)))}


def run(context: Context, descriptors: Output, sample: Regions) -> list[Indices]:
    """The sorted positions of each block's images."""
    found = context.runner.once(Divide(descriptors, sample, context.config.optimize.block_images))
    return np.split(found["order"], found["ends"][:-1])
