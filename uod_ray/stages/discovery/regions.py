"""In actors: reads each image's pixels; writes its boxes, a descriptor per box and one global descriptor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Floats, Indices, as_codes
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import Model, RowStep
from uod_ray.matching.pair import index_regions
from uod_ray.methods.features import Features
from uod_ray.methods.plugins import MethodSpec
from uod_ray.methods.registry import Methods
from uod_ray.progress import warn
from uod_ray.regions.classic.gist import gist
from uod_ray.regions.whitening import Whitening
from uod_ray.stages.discovery import foreground, overlay, survey, whitening
from uod_ray.stages.discovery.proposals import Propose
from uod_ray.stages.input.features import Encode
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
    in_8_bits: bool = False
    """Whether the descriptors are stored as `Codes`, and not in float16."""

    def depends_on(self) -> object:
        foreground = self.features and self.describer.uses_features and self.features.foreground.key
        rounding = ["8 bits"] if self.in_8_bits else []
        return self.describer.key, foreground, self.whitening and self.whitening.key, *rounding

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.features.tokens, self.proposals] if self.features else [self.proposals]

    @property
    def wants_gpu(self) -> bool:
        return self.describer.wants_gpu

    def compute(self, image: Image) -> Row:
        pixels = image.pixels()
        proposals = image.row(self.proposals)
        features = self.features.of(image) if self.features else None
        whole = features.tokens.class_token if features else gist(pixels)
        extras = [features] if self.describer.uses_features else []
        descriptors = self.describer.describe(pixels, proposals["boxes"], *extras)
        if self.whitening:
            descriptors = Whitening(**self.whitening.load()).apply(descriptors)
        return {
            "boxes": proposals["boxes"],
            "priors": proposals["priors"],
            "size": np.array(image.reduced_size, np.int32),
            "count": len(descriptors),
            "length": descriptors.shape[1],
            "descriptors": as_codes(descriptors) if self.in_8_bits else descriptors.astype(np.float16),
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
    tokens: Encode | None
    """At the largest zoom, if a method uses DINOv2."""
    self_trains: bool
    """Whether both the proposals and the descriptors are those of `deep`, so that a detector follows."""
    has_blobs: bool
    """Whether there are proposals from the pixels too."""
    sample: Model
    """Small copies of some images, for `overlay.warnings`."""

    @property
    def images(self) -> Images:
        return self.descriptors.images

    @cached_property
    def ids(self) -> np.ndarray:
        """Sorted, as fixed-width bytes."""
        return np.array(self.images.keys().to_numpy(zero_copy_only=False), "S")

    @cached_property
    def boxes(self) -> Boxes:
        """Of all images end to end, in full-size pixels."""
        return flat(self.proposals.summary("full_boxes")["full_boxes"])[0].reshape(-1, 4)

    def priors(self) -> Floats:
        """Of those boxes; 0 in an image whose method gave none."""
        given, starts = flat(self.proposals.summary("priors")["priors"])
        priors = np.zeros(self.offsets[-1], np.float32)
        priors[np.repeat(np.diff(starts) > 0, np.diff(self.offsets))] = given
        return priors

    def global_descriptors(self) -> Floats:
        return self.descriptors.rows.matrix(self.images.keys(), "global_descriptor")


def with_proposals(images: Images) -> Images:
    """Those that discovery can use. Raises InputError if they are too few."""
    if images.boxes:
        unboxed = set(images.keys().to_pylist()) - images.boxes.keys()
        images = images.without(dict.fromkeys(unboxed, "it has no row in --boxes"))
    images.require(2, "discovery")
    return images


def run(context: Context, images: Images, methods: Methods) -> Regions:
    config, runner = context.config, context.runner
    proposer, describer = methods.proposer, methods.describer
    salient = config.proposals.method == "foreground" and not images.boxes
    self_trains = config.has_detector and not images.boxes
    deep = None
    if methods.dino:
        deep = foreground.run(context, images, methods.dino, salient)
        if self_trains:
            deep = survey.run(context, images, deep)
    propose = Propose(
        proposer, deep if proposer.uses_features else None, config.proposals.border_filter, config.seed
    )
    statistics = None
    if config.descriptor.components and not describer.uses_features:
        sample = images.sample(config.seed, whitening.SAMPLE_IMAGES)
        statistics = runner.fit(
            sample, whitening.FitWhitening(propose, describer, config.descriptor.components)
        )
    greys = overlay.keep_sample(context, images)
    describe = Describe(propose, describer, statistics, deep, config.descriptor_bytes == 1)
    descriptors = runner.map(images, *(deep.reads if deep else ()), propose, describe)
    descriptors.images.require(2, "discovery")

    proposals = runner.map(descriptors.images, propose)
    (offsets, width), tokens = sizes_of(descriptors), deep.reads[0] if deep else None
    assert tokens is None or isinstance(tokens, Encode)
    has_blobs = bool(deep and deep.blobs)
    return Regions(proposals, descriptors, offsets, width, tokens, self_trains, has_blobs, greys)


def sizes_of(descriptors: Output) -> tuple[Indices, int]:
    """The `offsets` and the `width` of `Regions`. Raises InputError if a plug-in's widths differ."""
    assert isinstance(descriptors.step, Describe)
    sizes = descriptors.summary("count", "length")
    shortest, longest = pc.min_max(sizes["length"]).as_py().values()
    if shortest != longest:
        raise descriptors.step.describer.fault(f"returned vectors of length {shortest}, and of {longest}")
    return np.concatenate([[0], np.cumsum(sizes["count"].to_numpy())]), longest


def warn_of_filtered_boxes(proposals: Output) -> None:
    if proposals.images.boxes and (count := pc.sum(proposals.summary("filtered")["filtered"]).as_py()):
        warn(
            f"The border filter dropped {count} of the boxes in --boxes, because they touch an edge of their "
            "image: set proposals.border_filter=false to keep them."
        )
