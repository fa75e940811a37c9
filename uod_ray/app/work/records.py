"""The rows of the database as records, and the queries that several parts share."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from uod_ray.app.work.database import Work
from uod_ray.arrays import Doubles, Floats, Size
from uod_ray.errors import InputError
from uod_ray.formats.images.regions import Rectangle

Verdict = Literal["right", "wrong", "sure", "weak"]
"""The first two are the user's. The model is `sure` of a box, or offers a `weak` one as a likely miss."""

SHAPE_COLUMNS = "id, image, x0, y0, x1, y1, kind, mask, score, verdict"
TOUCHED = "SELECT image FROM decisions UNION SELECT id FROM marks"
"""The images in which the user has decided anything."""
DONE = "SELECT id FROM marks WHERE is_done"


class Shape(NamedTuple):
    """A box of the user's or of a model's."""

    id: str
    image: int
    box: Rectangle
    kind: str
    """The id of its class."""
    mask: str | None
    score: float
    verdict: Verdict


class Progress(NamedTuple):
    """How much of an image the user has declared complete."""

    is_done: bool = False
    regions: Sequence[Rectangle] = ()
    crowds: Sequence[Rectangle] = ()


class Kind(NamedTuple):
    id: str
    name: str
    position: int
    is_group: bool


class ImageFile(NamedTuple):
    """An image that has been decoded at least once."""

    id: int
    name: str
    uri: str
    stamp: str
    size: Size
    digest: str
    picture: str


def shapes(work: Work, view: str, condition: str = "1", *values: object) -> list[Shape]:
    """The rows of the view `decisions` or `open_suggestions` that meet an SQL condition."""
    return list(map(as_shape, work.rows(f"SELECT {SHAPE_COLUMNS} FROM {view} WHERE {condition}", *values)))


def as_shape(row: Any) -> Shape:
    return Shape(row[0], row[1], row[2:6], *row[6:10])


def shapes_in(work: Work, image: int) -> list[Shape]:
    """The user's, and then the model's from the best down."""
    with work.reading():
        suggested = shapes(work, "open_suggestions", "image = ? AND NOT is_replaced ORDER BY -score", image)
        return shapes(work, "decisions", "image = ?", image) + suggested


def by_image(found: Iterable[Shape]) -> dict[int, list[Shape]]:
    grouped: dict[int, list[Shape]] = {}
    for shape in found:
        grouped.setdefault(shape.image, []).append(shape)
    return grouped


def corners(found: Iterable[Shape]) -> Doubles:
    return as_corners([shape.box for shape in found])


def as_corners(boxes: Sequence[Sequence[float]]) -> Doubles:
    return np.array(boxes, np.float64).reshape(-1, 4)


def progress_of(work: Work, image: int) -> Progress:
    for is_done, regions, crowds in work.rows(
        "SELECT is_done, regions, crowds FROM marks WHERE id = ?", image
    ):
        return Progress(bool(is_done), json.loads(regions), json.loads(crowds))
    return Progress()


def classes(work: Work) -> list[Kind]:
    """Those that are neither merged into another nor dropped, in their order."""
    rows = work.rows(
        "SELECT id, name, position, is_group FROM classes WHERE alias = id AND NOT is_dropped "
        "ORDER BY is_group, position"
    )
    return [Kind(id, name, position, bool(is_group)) for id, name, position, is_group in rows]


def image_row(work: Work, image: int) -> Any:
    for row in work.rows("SELECT * FROM images WHERE id = ? AND is_present", image):
        return row
    raise InputError(f"the collection has no image {image}: reload the page")


def as_blob(vector: Floats) -> bytes:
    return vector.astype("<f2").tobytes()


def as_vectors(blobs: Sequence[bytes]) -> Floats:
    """(n, d), from at least one blob."""
    return np.frombuffer(b"".join(blobs), "<f2").reshape(len(blobs), -1).astype(np.float32)
