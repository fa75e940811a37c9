"""The scores of a collection, for measurements that begin after the similarity stage."""

from collections.abc import Sequence
from pathlib import Path

from uod_ray import Config
from uod_ray.execution.context import open_context
from uod_ray.methods.registry import find_methods
from uod_ray.sources.listing import list_images
from uod_ray.stages.discovery import neighbors, regions, similarity
from uod_ray.stages.input import collection
from uod_ray.store.location import Location


def scores_of(files: Sequence[Path], config: Config, folder: Path) -> similarity.Scores:
    """Computes only what `folder` lacks."""
    with open_context(config, Location.of(folder), None) as context:
        images = collection.run(context, list_images(files), Location.of(folder))
        described = regions.run(context, images, find_methods(config))
        return similarity.run(context, described, neighbors.run(context, described))
