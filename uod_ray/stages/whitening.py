"""A step of the regions stage: the collection's descriptor statistics, from a seeded sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uod_ray.boxes import scatter
from uod_ray.errors import RunError
from uod_ray.execution.context import Context
from uod_ray.execution.pool import Pool
from uod_ray.methods.plugins import Recipe
from uod_ray.regions.whitening import Moments, Whitening
from uod_ray.stages.images import Image, sample_of
from uod_ray.stages.proposals import Proposals
from uod_ray.store.shards import Shards

WHITENING = "whitening"
SAMPLE_IMAGES = 256
SAMPLE_BOXES = 24_000
_BATCHES = 12


@dataclass(frozen=True)
class _SumUp:
    """Sums over windows at random places in images and their mirrors.

    Proposals hug the objects, so their own statistics would whiten away the very thing that recurs.
    """

    proposals: Proposals
    describer: Recipe
    boxes_per_image: int

    def __call__(self, batch: tuple[int, Sequence[Image]]) -> Moments:
        descriptors = []
        for image in batch[1]:
            rng = np.random.default_rng([self.proposals.seed, int(image.id, 16)])
            pixels, boxes = image.pixels(), self.proposals.of(image)["boxes"]
            for view in (pixels, np.ascontiguousarray(pixels[:, ::-1])):
                windows = scatter(boxes, (view.shape[0], view.shape[1]), self.boxes_per_image // 2, rng)
                descriptors.append(self.describer.describe(view, windows))
        return Moments.of(np.concatenate(descriptors))


def fit(
    context: Context, pool: Pool, images: Sequence[Image], proposals: Proposals, describer: Recipe
) -> Shards:
    """The folder that holds the whitening of `images`, as the shard `WHITENING`."""
    components = context.config.descriptor.components
    sample = sample_of(images, proposals.seed, SAMPLE_IMAGES)
    shards = context.shards(
        "regions/whitening", proposals.shards.key, describer.key, components, [image.id for image in sample]
    )
    if not shards.has(WHITENING):
        work = _SumUp(proposals, describer, SAMPLE_BOXES // len(sample))
        shards.write(WHITENING, vars(Whitening.fit(_add_up(pool, work, sample), components)))
    return shards


def _add_up(pool: Pool, work: _SumUp, sample: Sequence[Image]) -> Moments:
    """Add the batches' sums in their order, whichever finishes first: rounding depends on it."""
    size = -(-len(sample) // _BATCHES)
    batches = list(enumerate(sample[start : start + size] for start in range(0, len(sample), size)))
    early: dict[int, Moments | None] = {}
    total, turn = None, 0
    for (position, _), moments in pool.map("whitening", work, batches, lambda batch: len(batch[1])):
        early[position] = moments
        while turn in early:
            # A batch that keeps crashing is left out. The next step finds and names the image at fault.
            if part := early.pop(turn):
                total = total + part if total else part
            turn += 1
    if total is None:
        raise RunError("every batch of images crashed its worker: the machines may be short of memory")
    return total
