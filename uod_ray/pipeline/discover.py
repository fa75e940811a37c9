"""The way of the data, from image files to a finished run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.cluster import would_embed
from uod_ray.execution.context import Context, Stopwatch, open_context
from uod_ray.labels.proposals import read_proposals
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.models.registry import find_segmenter
from uod_ray.models.weights import Weights
from uod_ray.objects.tightening import Style
from uod_ray.pipeline import blocks, disk, memory, whole
from uod_ray.pipeline.finish import Job, finish
from uod_ray.pipeline.product import Product
from uod_ray.pipeline.tables import Place
from uod_ray.pipeline.warmup import compiling_ahead
from uod_ray.progress import keeping_warnings, say
from uod_ray.run import Run
from uod_ray.sources.listing import Listing
from uod_ray.stages.detection import candidates, outlines
from uod_ray.stages.discovery import overlay, regions
from uod_ray.stages.input import collection
from uod_ray.stages.input.listing import list_collection
from uod_ray.store.location import Location


def discover(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    boxes: Place | None = None,
    address: str | None = None,
    update: bool = False,
) -> Run:
    """Find the objects that recur in `images`, and which images match, as `uod-ray discover` does.

    Args:
        images: A folder, an archive, a video, a Parquet file, a text file of paths, a list of paths, or an
            s3://, gs:// or az:// prefix.
        out: The run directory. What it already holds is not computed again.
        config: The settings; without it, the `paper` preset.
        boxes: A table of proposals to use in place of our own.
        address: A Ray cluster. The work goes to the Ray that the caller has started, else to this one or to
            RAY_ADDRESS, else to a private one.
        update: Keep the models that the run has fitted, so that added images cost only their own work.

    Raises:
        InputError: The images, the boxes or the settings are wrong. It is a ValueError.
        RunError: The machines or the storage fail.

    Example:
        >>> uod_ray.discover("photos", "run", uod_ray.Config("deep")).objects.to_pylist()
    """
    config, location = config or Config(), Location.of(out)
    with keeping_warnings() as warnings:
        listing, proposals = read_inputs(images, config, location, boxes)
        methods = find_methods(config)
        needs = memory.check(config, len(listing), proposals, would_embed(address))
    with (
        open_context(config, location, address, update, command="discover") as context,
        compiling_ahead(config),
    ):
        say(needs)
        return run_stages(context, methods, listing, proposals, location, warnings)


def read_inputs(
    images: Place | Sequence[Place], config: Config, out: Location, boxes: Place | None
) -> tuple[Listing, Mapping[str, Doubles] | None]:
    """The collection, and the user's proposals for it. Raises InputError if discovery cannot use them."""
    listing = list_collection(images, config, out)
    if len(listing) < 2:
        only = listing.names[0]
        raise InputError(f"{listing.title}: discovery needs at least 2 images, and there is only {only}")
    return listing, None if boxes is None else read_proposals(boxes, set(listing.names))


def run_stages(
    context: Context,
    methods: Methods,
    listing: Listing,
    boxes: Mapping[str, Doubles] | None,
    out: Location,
    warnings: Sequence[str] = (),
) -> Run:
    """`discover` in a context that is open. `warnings` are those that were given before."""
    timed = Stopwatch(context)
    segmenter = find_segmenter(context.config) if context.config.objects.refine == "sam" else None
    if methods.dino:
        methods = replace(methods, dino=context.placed(methods.dino))

    def stages() -> Iterator[Product]:
        images = timed("collection", collection.run, listing, out, boxes)
        images = regions.with_proposals(images)
        disk.check(
            context.cluster.directory.location, disk.of_discovery(context.config, images, methods.dino)
        )
        if context.config.is_in_blocks(len(images)):
            solved = whole.solve(timed, blocks.sample_of(context, images), methods)
            product, portions = blocks.solve(timed, images, solved)
        else:
            solved = whole.solve(timed, images, methods)
            product, portions = solved.product, iter([solved.product])
            regions.warn_of_filtered_boxes(solved.regions.proposals)
        if solved.with_detector:
            candidates.warn_if_little(
                context.config, product.objects, solved.with_detector.standard, product.images
            )
        overlay.check(solved.regions.sample, product.images, product.objects)
        for portion in portions:
            yield _tightened(timed, portion, segmenter) if segmenter else portion

    return finish(timed, Job("discover", listing.title, out, warnings), stages)


def _tightened(timed: Stopwatch, product: Product, segmenter: Weights) -> Product:
    """The reported boxes become the segmenter's. Their scores stay."""
    step = outlines.Segment(segmenter, timed.context.config.experimental.views)
    rows = np.flatnonzero(product.objects.reported)
    objects = timed("refinement", outlines.tightened, product.images, product.objects, step, Style(), rows)
    return replace(product, objects=objects, segmenter=segmenter)
