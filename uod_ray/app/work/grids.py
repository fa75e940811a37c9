"""The crops of a review grid, in the order in which a user finds the mistakes soonest."""

import json
from typing import Any, Literal, NamedTuple

import numpy as np

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import as_vectors, classes
from uod_ray.arrays import Doubles, Floats, Indices, unit
from uod_ray.formats.images.regions import Rectangle

Show = Literal["open", "missed", "right", "wrong"]
"""The model's boxes that await a decision, its weaker ones, and those that the user has decided on."""

_SOURCES = {
    "open": ("open_suggestions", "sure"),
    "missed": ("open_suggestions", "weak"),
    "right": ("decisions", "right"),
    "wrong": ("decisions", "wrong"),
}
_SCREEN = 48
_BEING_CHECKED = "SELECT image FROM checks EXCEPT SELECT id FROM marks WHERE is_done"


class Tile(NamedTuple):
    id: str
    image: int
    box: Rectangle
    kind: str
    verdict: str
    score: float
    width: int
    height: int
    """Of the image."""


def grid(work: Work, show: Show | Literal["all"], kind: str | None, like: str | None) -> list[Tile]:
    """Of one class, or of all named ones. With `like`, the crops most like that box come first."""
    with work.reading():
        order = [each.id for each in classes(work) if each.id == kind or not (kind or each.is_group)]
        parts = ("open", "right") if show == "all" else (show,)
        rows = [row for part in parts for row in _rows(work, part, order)]
        model = work.value(
            "SELECT vector FROM (SELECT id, image, x0, y0, x1, y1 FROM boxes WHERE id = ?1 UNION "
            "SELECT id, image, x0, y0, x1, y1 FROM suggestions WHERE id = ?1) NATURAL JOIN vectors",
            like,
        )
    tiles = [Tile(row[0], row[1], row[2:6], *row[6:11]) for row in rows]
    numbers = {id: number for number, id in enumerate(order)}
    kinds, scores = np.array([numbers[tile.kind] for tile in tiles]), np.array([tile.score for tile in tiles])
    # A crop that has no vector yet counts as unlike the model, and as typical of its class.
    likeness = np.full(len(tiles), -1.0 if model else 1.0)
    if described := [at for at, row in enumerate(rows) if row["vector"]]:
        vectors = as_vectors([rows[at]["vector"] for at in described])
        likeness[described] = _likeness(vectors, kinds[described], as_vectors([model])[0] if model else None)
    if model or show == "missed":
        ranking = np.argsort(-(likeness if model else scores), kind="stable")
    else:
        # A screen has the oddest that are left, and shows them class by class.
        ranks = np.argsort(np.argsort(likeness + scores, kind="stable"))
        ranking = np.lexsort((ranks, kinds, ranks // _SCREEN))
    return [tiles[at] for at in ranking.tolist()]


def _rows(work: Work, show: str, kinds: list[str]) -> list[Any]:
    view, verdict = _SOURCES[show]
    return work.rows(
        "SELECT own.id, image, x0, y0, x1, y1, kind, verdict, round(score, 3), width, height, vector "
        f"FROM {view} AS own JOIN images ON images.id = image "
        "LEFT JOIN vectors USING (image, x0, y0, x1, y1) "
        f"WHERE verdict = ? AND kind IN (SELECT value FROM json_each(?)) AND image NOT IN ({_BEING_CHECKED})",
        verdict,
        json.dumps(kinds),
    )


def _likeness(vectors: Floats, kinds: Indices, model: Floats | None) -> Doubles:
    """Each vector's cosine to `model`, or else to the mean of its class."""
    if model is not None:
        # What all crops share says nothing about any of them.
        shared = vectors.mean(axis=0)
        return np.asarray(unit(vectors - shared) @ unit(model - shared), np.float64)
    likeness = np.zeros(len(vectors))
    for kind in np.unique(kinds):
        members = vectors[kinds == kind]
        likeness[kinds == kind] = unit(members) @ unit(members.mean(axis=0))
    return likeness
