"""The first step of the regions stage: decode every file in a worker, and keep one of each picture.

From here on an image is known by its pixels. Its name, its format and its place in the folder
change no result, and a copy is no evidence for its original.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uod_ray.arrays import Doubles, Pixels, Size
from uod_ray.errors import RunError
from uod_ray.execution.cluster import node_name
from uod_ray.execution.context import Context
from uod_ray.execution.pool import Pool
from uod_ray.execution.schedule import CRASHES
from uod_ray.formats.images.decode import Picture, UnreadableImage, read_image, thumbnail
from uod_ray.stages.collection import Collection, ImageFile
from uod_ray.store.shards import Shards, key_of

CRASHED = f"it crashed its worker {CRASHES} times"


@dataclass(frozen=True)
class Image:
    """One picture, and the files that hold it."""

    id: str
    """A digest of the pixels and of the user's boxes."""
    digest: str
    """Of the reduced pixels alone."""
    files: tuple[ImageFile, ...]
    size: Size
    reduced_size: Size
    boxes: Doubles | None
    max_side: int

    def pixels(self) -> Pixels:
        """In a worker: the image, reduced to `max_side`."""
        return _decode(self.files[0], self.max_side).pixels


@dataclass(frozen=True)
class Images:
    distinct: list[Image]
    """Sorted by id."""
    skipped: dict[str, str]
    warnings: dict[str, str]
    shards: Shards
    """By a file's digest: its size and thumbnail, or why it cannot be decoded."""


@dataclass(frozen=True)
class _Inspect:
    shards: Shards
    max_side: int

    def __call__(self, file: ImageFile) -> str:
        try:
            picture = _decode(file, self.max_side)
        except UnreadableImage as error:
            self.shards.write(file.digest, {"reason": str(error)})
        else:
            facts = {
                "id": key_of(picture.pixels, picture.size),
                "digest": key_of(picture.pixels),
                "size": picture.size,
                "reduced_size": picture.pixels.shape[:2],
                "warning": picture.warning or "",
                "thumbnail": memoryview(thumbnail(picture.pixels)),
            }
            self.shards.write(file.digest, facts)
        return file.digest


def inspect(context: Context, pool: Pool, collection: Collection) -> Images:
    max_side = context.config.images.max_side
    shards = context.shards("regions/images", max_side)
    unique = {file.digest: file for file in collection.files}.values()
    missing = [file for file in unique if not shards.has(file.digest)]
    crashed = {
        file.digest for file, done in pool.map("reading", _Inspect(shards, max_side), missing) if not done
    }

    skipped, warnings = dict(collection.skipped), {}
    copies: dict[tuple[str, str, Size, Size], list[ImageFile]] = defaultdict(list)
    for file in collection.files:
        facts = {"reason": np.array(CRASHED)} if file.digest in crashed else shards.read(file.digest)
        if "reason" in facts:
            skipped[file.name] = str(facts["reason"])
            continue
        size, reduced_size = (tuple(facts[name].tolist()) for name in ("size", "reduced_size"))
        copies[str(facts["id"]), str(facts["digest"]), size, reduced_size].append(file)
        if warning := str(facts["warning"]):
            warnings[file.name] = warning

    distinct = []
    for (picture, digest, size, reduced_size), files in copies.items():
        boxes = next((file.boxes for file in files if file.boxes is not None), None)
        id = picture if boxes is None else key_of(picture, boxes)
        distinct.append(Image(id, digest, tuple(files), size, reduced_size, boxes, max_side))
    return Images(sorted(distinct, key=lambda image: image.id), skipped, warnings, shards)


def sample_of(images: Sequence[Image], seed: int, count: int) -> list[Image]:
    """A seeded choice that mostly stays the same when images are added or removed."""
    return sorted(images, key=lambda image: key_of(seed, image.id))[:count]


def _decode(file: ImageFile, max_side: int) -> Picture:
    try:
        data = file.location.read()
    except OSError as error:
        raise RunError(f"node {node_name()} cannot read {file.location}: {error.strerror}") from None
    if key_of(data) != file.digest:
        raise RunError(f"{file.location} changed during the run: repeat the command")
    return read_image(data, max_side)
