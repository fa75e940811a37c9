"""From each image to boxes, a descriptor per box and one global descriptor, in Ray actors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from uod_ray.arrays import Boxes, Floats, Indices
from uod_ray.errors import InputError
from uod_ray.execution.context import Context
from uod_ray.execution.pool import Pool
from uod_ray.matching.pair import index_regions
from uod_ray.methods.plugins import Recipe
from uod_ray.methods.registry import Methods
from uod_ray.regions.classic.gist import gist
from uod_ray.regions.whitening import Whitening
from uod_ray.stages import whitening
from uod_ray.stages.collection import Collection
from uod_ray.stages.features import Features, extract
from uod_ray.stages.images import CRASHED, Image, Images, inspect
from uod_ray.stages.proposals import Proposals
from uod_ray.store.shards import Arrays, Shards

INDEX = "index."
"""The prefix, in a shard, of what matching has computed from the boxes alone."""


@dataclass(frozen=True)
class Regions:
    """What the driver knows of the regions. The descriptors stay in `shards`, by image id."""

    images: list[Image]
    boxes: Sequence[Boxes]
    """Per image, in full-size pixels."""
    priors: Sequence[Floats]
    """Per image, one for each box, or none."""
    global_descriptors: Floats
    width: int
    """The length of a box's descriptor."""
    shards: Shards
    inspected: Images
    skipped: dict[str, str]
    reused: bool

    @property
    def ids(self) -> list[str]:
        return [image.id for image in self.images]

    @property
    def offsets(self) -> Indices:
        return np.cumsum([0, *map(len, self.boxes)])


@dataclass(frozen=True)
class _Describe:
    shards: Shards
    proposals: Proposals
    describer: Recipe
    whitening: Shards | None
    features: Features | None

    def __call__(self, image: Image) -> str:
        pixels, proposals = image.pixels(), self.proposals.of(image)
        descriptors = self.describer.describe(pixels, proposals["boxes"])
        if self.whitening:
            descriptors = _load_whitening(self.whitening).apply(descriptors)
        arrays = {
            **proposals,
            **{INDEX + name: array for name, array in index_regions(proposals["boxes"]).items()},
            "size": image.reduced_size,
            "descriptors": descriptors.astype(np.float16),
            "global_descriptor": self.features.of(pixels)[0].summary if self.features else gist(pixels),
        }
        self.shards.write(image.id, arrays)
        return image.id


@lru_cache(maxsize=1)
def _load_whitening(shards: Shards) -> Whitening:
    return Whitening(**shards.read(whitening.WHITENING))


def run(context: Context, collection: Collection, methods: Methods) -> Regions:
    with context.pool("RegionActor", wants_gpu=bool(methods.dino or methods.cnn)) as pool:
        inspected = inspect(context, pool, collection)
        images, skipped, features = inspected.distinct, dict(inspected.skipped), None
        if any(file.boxes is not None for file in collection.files):
            unboxed = [image for image in images if image.boxes is None]
            images = _leave_out(images, unboxed, "it has no row in --boxes", skipped)
        _require_two(images, skipped)
        if methods.dino:
            features, crashed = extract(context, pool, images, methods.dino)
            images = _leave_out(images, crashed, CRASHED, skipped)

        work = _prepare(context, pool, images, methods, features)
        summaries = {image.id: _summary(found) for image in images if (found := work.shards.find(image.id))}
        for image, done in pool.map("regions", work, [i for i in images if i.id not in summaries]):
            if done:
                summaries[image.id] = _summary(work.shards.read(image.id))

    images = _leave_out(images, [image for image in images if image.id not in summaries], CRASHED, skipped)
    boxes, priors, wholes, widths = zip(*(summaries[image.id] for image in images), strict=True)
    if min(widths) != max(widths):
        raise work.describer.fault(f"returned vectors of length {min(widths)}, and of {max(widths)}")
    reused = not pool.done_by_node
    return Regions(
        images, boxes, priors, np.stack(wholes), widths[0], work.shards, inspected, skipped, reused
    )


def _prepare(
    context: Context, pool: Pool, images: Sequence[Image], methods: Methods, features: Features | None
) -> _Describe:
    config, proposer, describer = context.config, methods.proposer(features), methods.describer(features)
    choices = config.proposals.border_filter, config.seed
    proposals = Proposals(context.shards("regions/proposals", proposer.key, choices), proposer, *choices)
    statistics = None
    if config.descriptor.components and config.descriptor.method != "dino":
        statistics = whitening.fit(context, pool, images, proposals, describer)
    shards = context.shards(
        "regions/descriptors",
        proposals.shards.key,
        describer.key,
        statistics and statistics.read(whitening.WHITENING),
        features and features.tokens.key,
    )
    return _Describe(shards, proposals, describer, statistics, features)


def _summary(arrays: Arrays) -> tuple[Boxes, Floats, Floats, int]:
    return arrays["full_boxes"], arrays["priors"], arrays["global_descriptor"], arrays["descriptors"].shape[1]


def _leave_out(
    images: Sequence[Image], unusable: Sequence[Image], reason: str, skipped: dict[str, str]
) -> list[Image]:
    """The other images. The files of the unusable ones are added to `skipped`."""
    skipped.update({file.name: reason for image in unusable for file in image.files})
    rest = [image for image in images if image.files[0].name not in skipped]
    _require_two(rest, skipped)
    return rest


def _require_two(images: Sequence[Image], skipped: Mapping[str, str]) -> None:
    if len(images) < 2:
        why = "".join(
            f"; {len(skipped)} skipped, such as {name}: {skipped[name]}" for name in sorted(skipped)[:1]
        )
        raise InputError(
            f"discovery needs at least 2 different readable images, and found {len(images)}{why}"
        )
