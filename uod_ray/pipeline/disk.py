"""Will the run's disk hold the job? Asked once the images' sizes are known, before the long stages.

The estimates are of typical photographs. docs/sizing.md holds them against measurements.
"""

import shutil

import numpy as np

from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.images import Images
from uod_ray.formats.images.decode import THUMBNAIL_SIDE
from uod_ray.models.weights import Weights
from uod_ray.pipeline import memory
from uod_ray.store.cleaning import folder_bytes
from uod_ray.store.location import Location

_TILE_PATCHES, _PATCH_BYTES = 32**2, 600
"""Beside its token, a patch has its affinity and its detail."""
_DETECTION_BYTES_PER_TILE, _ROW_BYTES = 8000, 1000
_BOX_BYTES, _SCORE_BYTES = 40, 6
_THUMBNAIL_BYTES_PER_PIXEL = 0.17


def check(run: Location, needed: float) -> None:
    """Raise InputError if a local run, with what it already holds, cannot grow to `needed` bytes."""
    if not run.path or needed <= (free := shutil.disk_usage(run.path).free):
        return
    if (more := needed - folder_bytes(run)) > free:
        raise InputError(
            f"{run}: the job will store about {more / 1e9:,.1f} GB more, and the disk has {free / 1e9:,.1f} "
            "free: make room and repeat the command, or choose another --out"
        )


def of_discovery(config: Config, images: Images, backbone: Weights | None) -> float:
    """At zoom 1 unless the settings name another, and without what plug-ins store."""
    count, is_in_blocks = len(images), config.is_in_blocks(len(images))
    demand, total = memory.demand_of(config, count, images.boxes), float(count * _ROW_BYTES)
    width = config.descriptor.components or 0
    if backbone:
        zoom = 1 if config.dino.zoom == "auto" else config.dino.zoom
        aspects = images.shapes.min(axis=1) / images.shapes.max(axis=1)
        patches = (config.dino.side / backbone.patch) ** 2 * aspects.mean() * (1 + (zoom > 1) * zoom**2)
        total += of_features(
            (config.sample_images if is_in_blocks else count) * patches / _TILE_PATCHES, backbone
        )
        width = backbone.token_length if config.descriptor.method == "dino" else width
    if ":" in config.proposals.method + config.descriptor.method:
        return total
    regions = count * demand.boxes * (config.descriptor_bytes * width + _BOX_BYTES)
    # Blocks keep no scores, but for a while a second copy of the regions.
    return total + regions + (regions if is_in_blocks else demand.scores * _SCORE_BYTES)


def of_features(tiles: float, backbone: Weights) -> float:
    return tiles * _TILE_PATCHES * (backbone.token_length + _PATCH_BYTES)


def of_detection(images: Images, tiles: float) -> float:
    """With the thumbnails."""
    shapes = images.shapes
    pixels = shapes.prod(axis=1) * np.minimum(THUMBNAIL_SIDE / shapes.max(axis=1), 1) ** 2
    thumbnails = float(pixels.sum()) * _THUMBNAIL_BYTES_PER_PIXEL
    return thumbnails + len(images) * _ROW_BYTES + tiles * _DETECTION_BYTES_PER_TILE
