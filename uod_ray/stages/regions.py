"""From each image to boxes, a descriptor per box and one global descriptor, in Ray actors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Floats, Indices
from uod_ray.errors import InputError
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import Model, RowStep
from uod_ray.matching.pair import index_regions
from uod_ray.methods.features import Features
from uod_ray.methods.plugins import MethodSpec
from uod_ray.methods.registry import Methods
from uod_ray.regions.classic.gist import gist
from uod_ray.regions.whitening import Whitening
from uod_ray.stages import features, whitening
from uod_ray.stages.proposals import Propose
from uod_ray.store.columns import Row, flat

BACKGROUNDS = "background_"
"""The prefix, in a shard, of what matching has computed from the boxes alone."""


@dataclass(frozen=True)
class Describe(RowStep[Image]):
    """All that matching needs of an image, so that it reads one shard."""

    NAME, VERSION = "regions/descriptors", 1
    SUMMARY = ("count", "length", "global_descriptor")

    proposals: Propose
    describer: MethodSpec
    whitening: Model | None
    features: Features | None

    def depends_on(self) -> object:
        foreground = self.features and self.describer.uses_features and self.features.foreground.key
        return self.describer.key, foreground, self.whitening and self.whitening.key

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.features.tokens, self.proposals] if self.features else [self.proposals]

    @property
    def wants_gpu(self) -> bool:
        return self.describer.wants_gpu

    def compute(self, image: Image) -> Row:
        pixels, proposals = image.pixels(), image.row(self.proposals)
        deep = self.features.of(image) if self.features else None
        whole = deep[0].class_token if deep else gist(pixels)
        extras = deep if deep and self.describer.uses_features else ()
        descriptors = self.describer.describe(pixels, proposals["boxes"], *extras)
        if self.whitening:
            descriptors = Whitening(**self.whitening.load()).apply(descriptors)
        return {
            "boxes": proposals["boxes"],
            "priors": proposals["priors"],
            "size": np.array(image.reduced_size, np.int32),
            "count": len(descriptors),
            "length": descriptors.shape[1],
            "descriptors": descriptors.astype(np.float16),
            "global_descriptor": whole,
            **{BACKGROUNDS + name: array for name, array in index_regions(proposals["boxes"]).items()},
        }


@dataclass(frozen=True)
class Regions:
    """What the driver knows of the regions. Their descriptors stay in the shards."""

    proposals: Output
    descriptors: Output
    offsets: Indices
    """(n + 1,). Image i has the boxes `offsets[i]:offsets[i + 1]`."""
    width: int
    """The length of a box's descriptor."""
    warnings: list[str]

    @property
    def images(self) -> Images:
        return self.descriptors.images

    @cached_property
    def ids(self) -> np.ndarray:
        """Sorted, as fixed-width bytes."""
        return np.array(self.images.keys().to_numpy(zero_copy_only=False), "S")

    def boxes_and_priors(self) -> tuple[list[Boxes], list[Floats]]:
        """Per image: its boxes in full-size pixels, and a prior for each or none."""
        table = self.proposals.summary("full_boxes", "priors")
        boxes, (priors, starts) = flat(table["full_boxes"])[0].reshape(-1, 4), flat(table["priors"])
        return np.split(boxes, self.offsets[1:-1]), np.split(priors, starts[1:-1])

    def global_descriptors(self) -> Floats:
        values, _ = flat(self.descriptors.summary("global_descriptor")["global_descriptor"])
        return values.reshape(len(self.images), -1)


def run(context: Context, images: Images, methods: Methods) -> Regions:
    config, runner = context.config, context.runner
    if images.boxes:
        unboxed = set(images.keys().to_pylist()) - images.boxes.keys()
        images = images.without(dict.fromkeys(unboxed, "it has no row in --boxes"))
    require_two(images)
    proposer, describer = methods.proposer(), methods.describer()
    deep = features.run(context, images, methods.dino) if methods.dino else None
    propose = Propose(
        proposer, deep if proposer.uses_features else None, config.proposals.border_filter, config.seed
    )
    statistics = None
    if config.descriptor.components and not describer.uses_features:
        sample = images.sample(config.seed, whitening.SAMPLE_IMAGES)
        statistics = runner.fit(
            sample, whitening.FitWhitening(propose, describer, config.descriptor.components)
        )
    descriptors = runner.map(images, propose, Describe(propose, describer, statistics, deep))
    require_two(descriptors.images)

    proposals, sizes = runner.map(descriptors.images, propose), descriptors.summary("count", "length")
    shortest, longest = pc.min_max(sizes["length"]).as_py().values()
    if shortest != longest:
        raise describer.fault(f"returned vectors of length {shortest}, and of {longest}")
    offsets = np.concatenate([[0], np.cumsum(sizes["count"].to_numpy())])
    return Regions(proposals, descriptors, offsets, longest, _warnings(proposals))


def require_two(images: Images) -> None:
    if len(images) < 2:
        skipped = images.skipped
        why = f"; {len(skipped)} skipped, such as {min(skipped)}: {skipped[min(skipped)]}" if skipped else ""
        raise InputError(
            f"discovery needs at least 2 different readable images, and found {len(images)}{why}"
        )


def _warnings(proposals: Output) -> list[str]:
    if not (proposals.images.boxes and (count := pc.sum(proposals.summary("filtered")["filtered"]).as_py())):
        return []
    return [
        f"The border filter dropped {count} of the boxes in --boxes, because they touch an edge of their "
        "image: set proposals.border_filter=false to keep them."
    ]
