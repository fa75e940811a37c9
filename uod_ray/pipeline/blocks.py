"""`discover` above `optimize.block_images`. A sample, solved as one problem, gives what all blocks share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from uod_ray.execution.context import Context, Stopwatch
from uod_ray.execution.images import Images
from uod_ray.execution.runner import Output
from uod_ray.execution.step import RowStep
from uod_ray.objects import fusion
from uod_ray.objects.selection import Pool, auto_threshold
from uod_ray.pipeline import memory
from uod_ray.pipeline.product import Graph, Product
from uod_ray.pipeline.whole import Solved
from uod_ray.progress import say
from uod_ray.stages.blocks import division, solutions
from uod_ray.stages.blocks.gathering import Source
from uod_ray.stages.discovery import neighbors, regions
from uod_ray.stages.discovery.similarity import Matcher
from uod_ray.stages.output.vectors import LikelyVectors


def sample_of(context: Context, images: Images) -> Images:
    """Sorted by id, like a collection."""
    return images.take(np.sort(images.shuffled(context.config.seed)[: context.config.sample_images]))


def solve(timed: Stopwatch, images: Images, sample: Solved) -> tuple[Product, Iterator[Product]]:
    """The whole collection with only each image's first object, and then its portions with all."""
    context, described = timed.context, sample.regions
    size = memory.check_blocks(context, described, len(images))
    propose, describe, pair_up = described.proposals.step, described.descriptors.step, sample.pair_up
    likely = pair_up and LikelyVectors(pair_up, context.config.experimental.fusion)
    steps: list[RowStep[Any]] = [propose, describe, *([pair_up, likely] if pair_up and likely else [])]
    if described.tokens:
        context.runner.forgo(described.tokens)
    proposals, descriptors, *paired = timed("regions", _describe, images, steps)
    regions.warn_of_filtered_boxes(proposals)

    sources: list[Source] = [
        (descriptors, Matcher.columns(context.config.similarity.method, "global_descriptor")),
        (paired[0], Pool._fields[1:]) if paired else (proposals, ["full_boxes"]),
    ]
    blocks = timed("blocks", division.run, descriptors, described)
    say(f"{len(blocks):,} blocks of up to {max(map(len, blocks)):,} images")
    outcome, entries = timed("blocks", solutions.run, sources, blocks, sample.common(), size)
    images, wanted, firsts = descriptors.images, context.config.objects.max_per_image, outcome.firsts()
    threshold = fusion.THRESHOLD if pair_up else auto_threshold(firsts.scores)
    firsts = firsts.chosen(wanted, threshold)
    reports = firsts.reporting(len(images))
    folders = {
        "ids": neighbors.write_ids(context, images).folder,
        "proposals": proposals.rows.shards.folder,
    }
    whole = replace(
        sample.product,
        images=images,
        objects=firsts,
        graph=Graph(images, lambda positions: outcome.edges_of(positions).among(reports)),
        shards=folders,
        entries={**sample.product.entries, **entries},
        features=likely or described.tokens,
    )
    return whole, (
        replace(whole, images=own, objects=outcome.objects_of(at).of_images(at).chosen(wanted, threshold))
        for at, own in images.portions()
    )


def _describe(context: Context, images: Images, steps: list[RowStep[Any]]) -> list[Output]:
    """One pass, in which each image's tokens serve all the steps and are then dropped."""
    sound = context.runner.map(images, *steps).images
    sound.require(2, "discovery")
    outputs = [context.runner.map(sound, step) for step in steps]
    regions.sizes_of(outputs[1])  # for its check
    return outputs
