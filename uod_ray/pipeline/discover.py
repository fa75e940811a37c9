"""The way of the data, from image files to a finished run."""

from collections.abc import Mapping, Sequence
from typing import Any

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.cluster import would_embed
from uod_ray.execution.context import Context, Stopwatch, open_context
from uod_ray.execution.step import DriverStep
from uod_ray.labels.proposals import read_proposals
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.objects import fusion
from uod_ray.pipeline import memory
from uod_ray.pipeline.tables import Place, Product, write_run
from uod_ray.pipeline.warmup import compiling_ahead
from uod_ray.progress import say
from uod_ray.run import Run
from uod_ray.sources.listing import Listing
from uod_ray.stages.detection import candidates, detections, self_training
from uod_ray.stages.discovery import ensemble, neighbors, overlay, regions, relaxation, results, similarity
from uod_ray.stages.input import collection
from uod_ray.stages.input.listing import list_collection
from uod_ray.stages.output import masks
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
        images: A folder, an archive, a text file of paths, an s3:// prefix or a list of paths.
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
    listing = list_collection(images, config, location)
    if len(listing) < 2:
        only = listing.names[0]
        raise InputError(f"{listing.title}: discovery needs at least 2 images, and there is only {only}")
    proposals = None if boxes is None else read_proposals(boxes, set(listing.names))
    methods = find_methods(config)
    needs = memory.check(config, len(listing), proposals, would_embed(address))
    with open_context(config, location, address, update) as context, compiling_ahead(config):
        say(needs)
        return run_stages(context, methods, listing, proposals, location)


def run_stages(
    context: Context, methods: Methods, listing: Listing, boxes: Mapping[str, Doubles] | None, out: Location
) -> Run:
    timed, config = Stopwatch(context), context.config

    def stages() -> Product:
        images = timed("collection", collection.run, listing, out, boxes)
        described = timed("regions", regions.run, images, methods)
        memory.check_regions(context, described)
        pairs = timed("neighbors", neighbors.run, described)
        scores = timed("similarity", similarity.run, described, pairs)
        start = timed("relaxation", relaxation.run, scores)
        solutions = timed("ensemble", ensemble.run, start)
        entries: dict[str, Any] = {
            "counts": scores.counts,
            "objective": solutions.objective,
            "relaxation": start.summary,
        }
        select: DriverStep = results.Select(config, described, solutions)
        model, tokens = None, described.tokens
        if tokens and described.self_trains:
            taught = timed("detector", self_training.run, described, solutions, tokens)
            found = timed("detections", candidates.run, described, tokens, taught.detector)
            select = candidates.Select(config, described, solutions, taught.scores, found)
            groups = [None] * len(taught.detector.classifier.biases)
            model = detections.saved(taught.detector, tokens, self_training.THRESHOLD, groups)
            entries["model"] = {"classes": groups, "threshold": fusion.THRESHOLD}
        objects, edges = timed("results", results.run, select)
        warnings = described.warnings + overlay.warnings(described.sample, described.images, objects)
        if config.objects.masks:
            objects = timed("masks", masks.run, described.images, objects, tokens)
        return Product(described.images, objects, edges, model, warnings, entries)

    return write_run(timed, out, timed.repairing(stages), command="discover", source=listing.title)
