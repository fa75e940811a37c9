"""Removing the shards that a finished run no longer needs."""

import os
import re
from pathlib import Path

from uod_ray.store.directory import open_directory
from uod_ray.store.location import Location
from uod_ray.store.results import read_manifest
from uod_ray.store.swap import Snapshot

_STEPS = (
    "regions/features",
    "regions/proposals",
    "regions/descriptors",
    "regions/sample",
    "regions/ids",
    "neighbors",
    "similarity",
    "relaxation",
    "ensemble",
    "detector/ranking",
    "results",
    "blocks",
    "blocks/division",
    "blocks/pieces",
    "detections",
    "outlines/segmenter",
    "outlines/snapping",
    "crops",
    "masks",
    "vectors",
)
"""All but the first pass and the fitted models, which are small, and which `--update` needs."""
_KEY = re.compile("[0-9a-f]{24}")


def clean(run: str | os.PathLike[str]) -> int:
    """Remove the shards that a finished run no longer needs, as `uod-ray clean` does.

    The tables, the report, the models and the user's work stay. A later job computes again what it needs.

    Args:
        run: The run's folder or prefix.

    Returns:
        How many bytes were removed.

    Raises:
        InputError: There is no finished run, or a job is using it.

    Example:
        >>> uod_ray.clean("run")
    """
    location, removed = Location.of(run), 0
    read_manifest(Snapshot.of(location))
    with open_directory(location):
        for step in _STEPS:
            for key in filter(_KEY.fullmatch, (location / step).children()):
                removed += folder_bytes(folder := location / step / key)
                folder.remove()
    return removed


def folder_bytes(folder: Location) -> int:
    """Of all the files below it."""
    if not folder.path:
        return sum((folder / name).size() for name in folder.objects())
    return sum(
        Path(place, name).lstat().st_size for place, _, names in os.walk(folder.path) for name in names
    )
