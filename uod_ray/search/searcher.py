"""A finished run, ready to be searched."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from numbers import Integral

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Codes, Doubles, Size
from uod_ray.boxes import rescale
from uod_ray.config import Config
from uod_ray.detector.scale import Scale
from uod_ray.errors import InputError
from uod_ray.formats.limits import MIB
from uod_ray.models.pictures import AnyPicture, open_picture, reading
from uod_ray.models.registry import find_backbone
from uod_ray.search.query import QueryEncoder
from uod_ray.search.scan import most_similar
from uod_ray.sources.reading import open_regions
from uod_ray.sources.window import open_file
from uod_ray.store.location import Location, valid_text
from uod_ray.store.results import Results
from uod_ray.store.swap import Snapshot
from uod_ray.store.vectors import VECTORS, StoredVectors

_CORNERS = ("x0", "y0", "x1", "y1")


class Searcher:
    """It loads the backbone for the first query that needs it, and keeps it."""

    def __init__(self, run: Results) -> None:
        if VECTORS not in run.manifest["files"]:
            raise InputError(f"{run.location} has no vectors to search: {_how_to_add_vectors(run)}")
        self._run = run

    def search(self, picture: AnyPicture, box: Sequence[float] | None, count: int) -> pa.Table:
        """See `Run.search`."""
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"the count of objects to find must be a whole number from 1, not {count!r}")
        query = self._query(picture, None if box is None else _as_corners(box))
        with self._vectors() as vectors:
            rows, cosines = most_similar(query, vectors.pieces(), int(count))
        return self._run.objects.take(rows).append_column("similarity", pa.array(cosines, pa.float64()))

    def _query(self, picture: AnyPicture, corners: Doubles | None) -> Codes:
        images = self._run.images
        at = pc.index(images["image"], picture).as_py() if _is_name(picture) else -1
        if at < 0:
            if isinstance(picture, str | os.PathLike) and not Location.of(picture).exists():
                raise InputError(f"{picture} is neither a file nor the name of an image of the run")
            with reading(picture):
                image = open_picture(picture, self._config.images.max_side)
                box = None if corners is None else _within(corners, image.size)
                return self._encoder.of_crop(image) if box is None else self._encoder.of_box(image, box)
        (own,) = images.slice(at, 1).to_pylist()
        size = own["height"], own["width"]
        box = None if corners is None else _within(corners, size)
        if box is not None and (row := self._row_of(own["image"], box)) is not None:
            with self._vectors() as vectors:
                return vectors.row(row)
        with reading(own["uri"]):
            image = open_regions(Location(own["uri"]), size)
            return self._encoder.of_crop(image) if box is None else self._encoder.of_box(image, box)

    def _row_of(self, name: str, box: Boxes) -> int | None:
        objects = self._run.objects
        rows = np.flatnonzero(pc.equal(objects["image"], name))
        boxes = np.column_stack([objects[corner].take(rows) for corner in _CORNERS])
        return next(iter(rows[(boxes == box).all(axis=1)].tolist()), None)

    @contextmanager
    def _vectors(self) -> Iterator[StoredVectors]:
        run = self._run
        try:
            vectors = StoredVectors(open_file(Snapshot.of(run.location).place_of(VECTORS), MIB))
            if vectors.objects_digest != run.manifest["files"]["objects.parquet"]:
                raise InputError(
                    f"{run.location} has a newer result than the one that was opened: open it again"
                )
            yield vectors
        except (OSError, KeyError, pa.ArrowException):
            raise InputError(
                f"{run.location / VECTORS} is missing or damaged: repeat the command that made the run"
            ) from None

    @cached_property
    def _config(self) -> Config:
        """The run's settings, but it may have had a GPU that this machine lacks."""
        settings, model = self._run.manifest["config"], self._run.manifest["model"]
        dino = settings["dino"] | ({"model": model["backbone"]} if model else {})
        dino["device"] = "cpu" if dino["device"] == "cpu" else "auto"
        scale = settings["experimental"].get("scale", {})
        return Config("deep", images=settings["images"], dino=dino, experimental={"scale": scale})

    @cached_property
    def _encoder(self) -> QueryEncoder:
        config, known = self._config, self._run.manifest["backbone"]
        weights = find_backbone(config, config.dino.model, known["revision"], known["digest"])
        return QueryEncoder(weights, Scale(tuple(known["zooms"])), config)


def _is_name(picture: object) -> bool:
    """Whether a table could hold it."""
    return isinstance(picture, str) and picture == valid_text(picture)


def _how_to_add_vectors(run: Results) -> str:
    settings, command = run.manifest["config"], run.manifest["command"]
    if command == "discover" and settings["descriptor"]["method"] != "dino":
        return "`uod-ray discover IMAGES --out RUN --preset deep` gives a run that has them"
    return f"repeat the `uod-ray {command}` that made it, which adds them"


def _as_corners(box: object) -> Doubles:
    with suppress(TypeError, ValueError, OverflowError):
        corners = np.array(box, np.float64)
        if corners.shape == (4,) and np.isfinite(corners).all() and (corners[:2] < corners[2:]).all():
            return corners
    raise InputError(f"a box is four numbers x0, y0, x1, y1 with x0 < x1 and y0 < y1, not {box!r}")


def _within(corners: Doubles, size: Size) -> Boxes:
    """The part of the box that lies in the picture, in whole pixels as a run rounds them."""
    inside = corners.clip(0, size[::-1] * 2)
    if (inside[:2] >= inside[2:]).any():
        raise InputError(f"the box lies outside the picture, which has {size[1]} x {size[0]} pixels")
    return np.array(rescale(inside[None], size, size)[0])
