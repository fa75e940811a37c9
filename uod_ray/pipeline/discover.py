"""The way of the data, from image files to a finished run."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.context import Context, Stopwatch, open_context
from uod_ray.formats.images.listing import Listing, list_images
from uod_ray.formats.proposals import read_proposals
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.pipeline import memory
from uod_ray.pipeline.tables import make_tables, write_run
from uod_ray.pipeline.warmup import compiling_ahead
from uod_ray.progress import say
from uod_ray.run import Run
from uod_ray.stages import collection, ensemble, neighbors, regions, relaxation, results, similarity
from uod_ray.store.location import Location

Place = str | os.PathLike[str]


def discover(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    boxes: Place | None = None,
    address: str | None = None,
    update: bool = False,
) -> Run:
    """Find the objects in `images`: a folder, an archive, a text file of paths, an s3:// prefix or a list.

    `out` is the run directory, and what it already holds is not computed again. `boxes` is a table of
    proposals to use in place of our own. The work goes to the Ray that the caller has started, else to the
    one at `address` or RAY_ADDRESS, else to a private one. `update` keeps the models that the run has
    fitted, so that added images cost only their own regions and pairs.

    Raises InputError (a ValueError) for bad input, and RunError if the machines or the storage fail.

        run = discover("photos", "run", Config("deep"))
        run.objects.to_pylist()
    """
    config, location = config or Config(), Location.of(out)
    listing = list_images(images, exclude=location, archives=config.images.archives)
    if len(listing) < 2:
        only = listing.names[0]
        raise InputError(f"{listing.title}: discovery needs at least 2 images, and there is only {only}")
    proposals = None if boxes is None else read_proposals(boxes, set(listing.names))
    methods = find_methods(config)
    with open_context(config, location, address, update) as context, compiling_ahead(config):
        say(memory.check(config, len(listing), proposals, context.cluster.is_embedded))
        return run_stages(context, methods, listing, proposals, location)


def run_stages(
    context: Context, methods: Methods, listing: Listing, boxes: Mapping[str, Doubles] | None, out: Location
) -> Run:
    timed = Stopwatch(context)

    def stages() -> tuple[dict[str, pa.Table], dict[str, Any]]:
        images = timed("collection", collection.run, listing, out, boxes)
        described = timed("regions", regions.run, images, methods)
        memory.check_regions(context, described)
        pairs = timed("neighbors", neighbors.run, described)
        scores = timed("similarity", similarity.run, described, pairs)
        start = timed("relaxation", relaxation.run, scores)
        solutions = timed("ensemble", ensemble.run, start)
        objects, edges = timed("results", results.run, scores, solutions)
        return make_tables(described.images, objects, edges), {
            "counts": scores.counts,
            "objective": solutions.objective,
            "relaxation": start.summary,
            "warnings": described.warnings,
        }

    tables, entries = timed.repairing(stages)
    return write_run(timed, out, tables, command="discover", source=listing.title, **entries)
