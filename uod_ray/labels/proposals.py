"""Read a user's own proposals: a Parquet or CSV table `image, x0, y0, x1, y1`."""

from array import array
from collections.abc import Callable, Collection, Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.arrays import Doubles
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE, MAX_FILE_BYTES
from uod_ray.formats.table import Table, heading, unguard
from uod_ray.formats.text import Place, decode, read_bytes
from uod_ray.labels.annotation import plain_path, too_many_boxes

_CORNERS = ("x0", "y0", "x1", "y1")
_COLUMNS = {column: [column] for column in ("image", *_CORNERS)}

_Finder = Callable[[str], str | None]
_Found = Iterator[tuple[str, list[float]]]
"""An image, and the corners of one or more of its boxes, end to end."""


def read_proposals(path: Place, images: Collection[str]) -> dict[str, Doubles]:
    """The (p, 4) boxes of each of `images` that the table has rows for, in the table's order.

    Corners are full-size pixels. Swapped ones are put right; they are not clipped to the image.
    """
    source, data, find = str(path), read_bytes(path, MAX_FILE_BYTES), _finder(images)
    if data.startswith(b"PAR1"):
        found = _from_parquet(data, source, find)
    else:
        found = _from_csv(decode(data, source), source, find)
    gathered: dict[str, array[float]] = {}
    for image, values in found:
        gathered.setdefault(image, array("d")).extend(values)
        if len(gathered[image]) > 4 * MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(source, image)
    if not gathered:
        example = f", such as {min(images)!r}" if images else ""
        raise InputError(f"{source}: no row names an image of the collection{example}")
    return {
        image: np.sort(np.reshape(gathered.pop(image), (-1, 2, 2)), axis=1).reshape(-1, 4)
        for image in sorted(gathered)
    }


def _finder(images: Collection[str]) -> _Finder:
    known = {plain_path(image): image for image in images} | {image: image for image in images}
    return cache(lambda name: known.get(name) or known.get(plain_path(unguard(name))))


def _from_csv(text: str, source: str, find: _Finder) -> _Found:
    table = Table(text, source, _COLUMNS)
    for row in table:
        if image := find(row["image"]):
            yield image, [table.number(row, corner) for corner in _CORNERS]


def _from_parquet(data: bytes, source: str, find: _Finder) -> _Found:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        spelled = {heading(name): name for name in file.schema_arrow.names}
        if missing := [column for column in _COLUMNS if column not in spelled]:
            raise InputError(f"{source}: has no column {missing[0]}; expected {', '.join(_COLUMNS)}")
        columns, first_row = [spelled[column] for column in _COLUMNS], 1
        for batch in file.iter_batches(columns=columns):
            yield from _from_batch(batch.select(columns), first_row, source, find)
            first_row += len(batch)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{source}: is not a Parquet table of names and numbers: {cause}") from None


def _from_batch(batch: pa.RecordBatch, first_row: int, source: str, find: _Finder) -> _Found:
    names = batch[0].cast(pa.string()).fill_null("").dictionary_encode()
    codes = names.indices.to_numpy()
    boxes = np.column_stack(
        [column.cast(pa.float64()).to_numpy(zero_copy_only=False) for column in batch.columns[1:]]
    )
    rows_by_code = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for name, rows in zip(names.dictionary.to_pylist(), rows_by_code, strict=False):
        if image := find(name):
            if len(bad := rows[~np.isfinite(boxes[rows]).all(axis=1)]):
                raise InputError(f"{source}, row {first_row + bad[0]}: a corner is missing or not a number")
            yield image, boxes[rows].ravel().tolist()
