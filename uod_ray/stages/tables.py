"""The last step of the results stage: from numbered pictures back to the user's file names."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from uod_ray.arrays import Indices
from uod_ray.stages.images import Image
from uod_ray.stages.regions import Regions
from uod_ray.stages.results import Discovery
from uod_ray.store.location import Location
from uod_ray.store.results import SCHEMAS

THUMBNAILS = "thumbnails"
_WRITERS = 8


def make_tables(regions: Regions, discovery: Discovery) -> dict[str, pa.Table]:
    """Every copy of a picture gets its rows. As a neighbour, a picture goes by its first name."""
    images, found = regions.images, discovery.arrays
    names, objects = _for_each_copy(images, found["owners"])
    sources, edges = _for_each_copy(images, found["edges"][:, 0])
    files = [(file, image) for image in images for file in image.files]
    columns = {
        "images": [
            [file.name for file, _ in files],
            [file.location.uri for file, _ in files],
            [image.size[1] for _, image in files],
            [image.size[0] for _, image in files],
            [f"{THUMBNAILS}/{_thumbnail(image)}" for _, image in files],
            [regions.inspected.warnings.get(file.name) for file, _ in files],
        ],
        "objects": [
            names,
            found["ranks"][objects],
            *found["boxes"][objects].T,
            found["scores"][objects],
            found["groups"][objects],
            pa.nulls(len(names), pa.string()),
        ],
        "edges": [
            sources,
            [images[j].files[0].name for j in found["edges"][edges, 1]],
            found["weights"][edges],
        ],
        "skipped": [list(regions.skipped), list(regions.skipped.values())],
    }
    # The sort is stable, so an image's objects stay by rank and its edges by score.
    return {name: pa.table(columns[name], schema=schema).sort_by("image") for name, schema in SCHEMAS.items()}


def write_thumbnails(regions: Regions, run: Location) -> None:
    """Give the report its pictures, so that it needs nothing outside the run."""
    folder = run / THUMBNAILS
    wanted, present = {_thumbnail(image): image for image in regions.images}, set(folder.children())

    def write(name: str) -> None:
        facts = regions.inspected.shards.read(wanted[name].files[0].digest)
        (folder / name).write(facts["thumbnail"].tobytes())

    with ThreadPoolExecutor(_WRITERS) as writers:
        list(writers.map(write, wanted.keys() - present))


def _thumbnail(image: Image) -> str:
    return f"{image.id}.jpg"


def _for_each_copy(images: Sequence[Image], owners: Indices) -> tuple[list[str], Indices]:
    """For rows that belong to the images `owners`: the file names, and the row that each one repeats."""
    names = [file.name for owner in owners for file in images[owner].files]
    return names, np.repeat(np.arange(len(owners)), np.array([len(image.files) for image in images])[owners])
