"""The way of the data, from image files to a finished run."""

import os
from collections.abc import Mapping, Sequence

from uod_ray import __version__
from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.context import Context, Stopwatch, open_context
from uod_ray.formats.images.listing import list_images
from uod_ray.formats.proposals import read_proposals
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.pipeline import memory
from uod_ray.progress import say
from uod_ray.report import write_report
from uod_ray.run import Run
from uod_ray.stages import collection, ensemble, neighbors, regions, relaxation, results, similarity
from uod_ray.stages.tables import make_tables, write_thumbnails
from uod_ray.store.directory import FORMAT_VERSION
from uod_ray.store.location import Location

Place = str | os.PathLike[str]
Listing = Sequence[tuple[str, Location]]


def discover(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    boxes: Place | None = None,
    address: str | None = None,
) -> Run:
    """Find the objects in `images`: a folder, a text file of paths, an s3:// prefix or a list of paths.

    `out` is the run directory, and what it already holds is not computed again. `boxes` is a table of
    proposals to use in place of our own. The work goes to the Ray that the caller has started, else to the
    one at `address` or RAY_ADDRESS, else to a private one. Bad input raises a ValueError.
    """
    config, location = config or Config(), Location.of(out)
    found = list_images(images, exclude=location, archives=config.images.archives)
    listing, source = [(entry.name, entry.location) for entry in found], found.title
    if len(listing) < 2:
        raise InputError(f"{source}: discovery needs at least 2 images, and there is only {listing[0][0]}")
    proposals = None if boxes is None else read_proposals(boxes, {name for name, _ in listing})
    methods, needs = find_methods(config), memory.check(config, len(listing))
    with open_context(config, location, address) as context:
        say(needs)
        return run_stages(context, methods, listing, proposals, source, location)


def run_stages(
    context: Context,
    methods: Methods,
    listing: Listing,
    boxes: Mapping[str, Doubles] | None,
    source: str,
    out: Location,
) -> Run:
    timed = Stopwatch(context)
    files = timed("collection", collection.run, listing, boxes)
    described = timed("regions", regions.run, files, methods)
    pairs = timed("neighbors", neighbors.run, described)
    scores = timed("similarity", similarity.run, described, pairs)
    start = timed("relaxation", relaxation.run, scores)
    solutions = timed("ensemble", ensemble.run, scores, start)
    discovery = timed("results", results.run, scores, solutions)

    manifest = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "source": source,
        "config": context.config.model_dump(),
        "counts": scores.counts,
        "objective": solutions.objective,
        "relaxation": start.summary,
        "stages": timed.stages,
    }
    run = Run(out, manifest, **make_tables(described, discovery))
    run.write_tables()
    write_thumbnails(described, out)
    write_report(run)
    run.write_manifest()
    return run
