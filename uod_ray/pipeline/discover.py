"""The way of the data, from image files to a finished run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.detector.scale import Scale, side_range
from uod_ray.errors import InputError
from uod_ray.execution.cluster import would_embed
from uod_ray.execution.context import Context, Stopwatch, open_context
from uod_ray.labels.proposals import read_proposals
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.models.registry import find_segmenter
from uod_ray.models.weights import Weights
from uod_ray.objects import fusion
from uod_ray.objects.tightening import Style
from uod_ray.pipeline import memory
from uod_ray.pipeline.finish import Job, Product, finish
from uod_ray.pipeline.tables import Place
from uod_ray.pipeline.warmup import compiling_ahead
from uod_ray.progress import keeping_warnings, say, warn
from uod_ray.run import Run
from uod_ray.sources.listing import Listing
from uod_ray.stages.detection import candidates, outlines, self_training
from uod_ray.stages.detection.models import manifest_entry, saved_model
from uod_ray.stages.discovery import ensemble, neighbors, overlay, regions, relaxation, results, similarity
from uod_ray.stages.discovery.ensemble import Ensemble
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output.masks import DrawMasks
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

    def stages() -> Product:
        images = timed("collection", collection.run, listing, out, boxes)
        described = timed("regions", regions.run, images, methods)
        for warning in described.warnings:
            warn(warning)
        memory.check_regions(context, described)
        pairs = timed("neighbors", neighbors.run, described)
        scores = timed("similarity", similarity.run, described, pairs)
        start = timed("relaxation", relaxation.run, scores)
        solutions = timed("ensemble", ensemble.run, start)
        if described.tokens and described.self_trains:
            product = _with_detector(timed, described, solutions, described.tokens)
        else:
            product = _without_detector(timed, described, solutions)
        overlay.check(described.sample, described.images, product.objects)
        if segmenter:
            product = _tightened(timed, product, segmenter)
        entries = {"counts": scores.counts, "objective": solutions.objective, "relaxation": start.summary}
        return replace(product, shards=scores.folders, entries={**product.entries, **entries})

    return finish(timed, Job("discover", listing.title, out, warnings), stages)


def _tightened(timed: Stopwatch, product: Product, segmenter: Weights) -> Product:
    """The reported boxes become the segmenter's. Their scores stay."""
    step, rows = (
        outlines.Segment(segmenter, timed.context.config.experimental.views),
        product.objects.reported,
    )
    objects = timed(
        "refinement", outlines.tightened, product.images, product.objects, step, Style(), np.flatnonzero(rows)
    )
    return replace(product, objects=objects, segmenter=segmenter)


def _without_detector(timed: Stopwatch, described: Regions, solutions: Ensemble) -> Product:
    """The paper's objects: the regions that the optimisation ranks highest."""
    objects, edges = timed("results", results.run, described, solutions)
    masking = (
        DrawMasks(described.tokens, timed.context.config.experimental.masks) if described.tokens else None
    )
    return Product(described.images, objects, masking, edges=edges, features=described.tokens)


def _with_detector(timed: Stopwatch, described: Regions, solutions: Ensemble, tokens: Encode) -> Product:
    """`deep`'s objects: those regions teach a detector, whose boxes are then ranked together with them."""
    recipe = timed.context.config.experimental
    taught = timed("detector", self_training.run, described, solutions, tokens)
    found = timed("detections", candidates.run, described, tokens, taught.detector)
    objects, edges = timed("results", candidates.select, described, solutions, taught.scores, found)
    groups = [None] * len(taught.detector.classifier.biases)
    scale = Scale((tokens.zoom,), side_range(described.images.shapes.max(axis=1).tolist()))
    model = saved_model(taught.detector, tokens, scale, recipe.teaching.threshold, groups)
    entries = {"model": manifest_entry(model, tokens.weights) | {"threshold": fusion.THRESHOLD}}
    return Product(
        described.images,
        objects,
        DrawMasks(tokens, recipe.masks),
        edges=edges,
        model=model,
        entries=entries,
        features=tokens,
    )
