"""The files that a job reads, as its settings choose them."""

import os
from collections.abc import Sequence

from uod_ray.config import Config
from uod_ray.sources.listing import Listing, list_images
from uod_ray.sources.source import ListingOptions
from uod_ray.store.location import Location

Place = str | os.PathLike[str]


def list_collection(
    images: Place | Sequence[Place], config: Config, out: Location, *, single: bool = False
) -> Listing:
    """The files of `images`, without those of the run `out`. With `single`, one picture is a collection."""
    settings = config.images
    options = ListingOptions(settings.archives, settings.videos, settings.fps, settings.column)
    return list_images(images, out, options, single=single)
