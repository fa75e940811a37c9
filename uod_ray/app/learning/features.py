"""The backbone's view of whole images, in the shards that jobs share, and of single boxes."""

from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np
import pyarrow as pa

from uod_ray.app.learning.judge import describe_crop
from uod_ray.app.learning.parameters import JUDGE
from uod_ray.app.work.database import Work
from uod_ray.app.work.pictures import Pictures
from uod_ray.app.work.records import ImageFile, as_blob, as_vectors
from uod_ray.arrays import Floats
from uod_ray.config import Config
from uod_ray.detector.inputs import Inputs, image_detail, make_inputs
from uod_ray.errors import RunError
from uod_ray.execution.images import Section
from uod_ray.formats.images.regions import Rectangle, whole
from uod_ray.models.backbone import encode
from uod_ray.models.weights import Weights
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.input.collection import IDENTITY
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, to_table
from uod_ray.store.directory import Directory
from uod_ray.store.location import Location
from uod_ray.store.rows import KEY, RowReader, Rows
from uod_ray.store.shards import DamagedShard, key_of

_KEPT_BYTES = 2**30
_BACKBONE = "backbone"
_DECODED_SIDE = 1024
"""A crop is reduced from at most this, so that the crops of an ordinary photo share one decoding."""


class Features:
    """`crop_vector` is for any thread, and the rest for the learner's."""

    def __init__(
        self, work: Work, pictures: Pictures, run: Location, config: Config, weights: Weights
    ) -> None:
        self._work, self._pictures, self._config, self.weights = work, pictures, config, weights
        self._directory, self._reader = Directory(run, token=""), RowReader()
        self._backbone = Encode(weights, config.dino.side).backbone()
        self._stored: dict[float, Rows] = {}
        self._kept: OrderedDict[tuple[str, float], Inputs] = OrderedDict()
        if work.fact(_BACKBONE) != (
            key := key_of(weights.content_digest, JUDGE.crop_patches, JUDGE.context, JUDGE.shape_weight)
        ):
            with work.writing():
                work.run("DELETE FROM vectors")
                work.run("UPDATE images SET scene = NULL, is_described = 0")
                work.note(_BACKBONE, key)

    def inputs(self, file: ImageFile, box: Rectangle, zoom: float, closest_zoom: float) -> Inputs:
        """The detector's, for a section of an image, in a model whose first level has `closest_zoom`."""
        is_itself = box == whole(file.size) and zoom == closest_zoom
        picture = file.picture if is_itself else key_of(file.picture, Section(box, zoom, file.size))
        if (inputs := self._kept.pop((picture, closest_zoom), None)) is None:
            row = self._stored_row(picture, closest_zoom) or self._new_row(
                file, box, zoom, picture, closest_zoom
            )
            inputs = make_inputs(Tiles.from_arrays(row), row["detail"])
        self._kept[picture, closest_zoom] = inputs
        while sum(part.nbytes for each in self._kept.values() for part in each) > _KEPT_BYTES:
            self._kept.popitem(last=False)
        return inputs

    def vectors(self, file: ImageFile, boxes: Sequence[Rectangle]) -> Floats:
        """(p, d) of at least one box. They are kept in the database."""
        rows = self._work.rows("SELECT x0, y0, x1, y1, vector FROM vectors WHERE image = ?", file.id)
        known = {row[:4]: row[4] for row in rows}
        if new := {box: as_blob(self.crop_vector(file, box)) for box in boxes if box not in known}:
            added = [(file.id, *box, vector) for box, vector in new.items()]
            self._work.run_many("REPLACE INTO vectors VALUES (?, ?, ?, ?, ?, ?)", added)
        return as_vectors([known.get(box) or new[box] for box in boxes])

    def crop_vector(self, file: ImageFile, box: Rectangle) -> Floats:
        """Of the box as a square."""
        x0, y0, x1, y1 = box
        across, down = round(JUDGE.context * (x1 - x0)), round(JUDGE.context * (y1 - y0))
        around = (
            max(x0 - across, 0),
            max(y0 - down, 0),
            min(x1 + across, file.size[1]),
            min(y1 + down, file.size[0]),
        )
        side = JUDGE.crop_patches * self._backbone.patch
        pixels = self._pictures.read(file, around, _DECODED_SIDE)
        method = cv2.INTER_AREA if min(pixels.shape[:2]) > side else cv2.INTER_CUBIC
        (tokens,) = self._backbone.tokens(
            [np.asarray(cv2.resize(pixels, (side, side), interpolation=method), np.uint8)]
        )
        return describe_crop(tokens, (x1 - x0) / (y1 - y0))

    def _rows(self, closest_zoom: float) -> Rows:
        if closest_zoom not in self._stored:
            step = Encode(self.weights, self._config.dino.side, closest_zoom)
            self._stored[closest_zoom] = Rows(self._directory.shards(step.NAME, step.key, IDENTITY), ())
        return self._stored[closest_zoom]

    def _stored_row(self, picture: str, closest_zoom: float) -> Row | None:
        rows = self._rows(closest_zoom)
        if name := rows.shards_of(pa.array([picture]))[0].as_py():
            with suppress(DamagedShard):
                return self._reader.read(rows.shards, name, picture)
        return None

    def _new_row(
        self, file: ImageFile, box: Rectangle, zoom: float, picture: str, closest_zoom: float
    ) -> Row:
        """As `Encode` computes and names it."""
        side, rows = self._config.dino.side, self._rows(closest_zoom)
        pixels = self._pictures.read(file, box, max(self._config.images.max_side, round(side * zoom)))
        tiles = encode(self._backbone, pixels, side, zoom)
        row = tiles.to_arrays() | {"detail": image_detail(pixels, tiles.grid)}
        with suppress(RunError, OSError):  # it is only a cache
            rows.shards.write_table(name := key_of([picture]), table := to_table([{KEY: picture, **row}]))
            rows.add(name, table.select([KEY]))
        return row

    def forget_shards(self) -> None:
        """A job has written more."""
        self._stored = {}
