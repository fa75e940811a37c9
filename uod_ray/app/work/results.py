"""The work as the tables of a run, which the exporters take: the user's boxes, and the model's elsewhere."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa

from uod_ray import rle
from uod_ray.app.work.adoption import LEARNT, adopt, is_adopted
from uod_ray.app.work.database import DATABASE, Work
from uod_ray.app.work.history import next_title
from uod_ray.app.work.records import DONE, Shape, by_image, classes, shapes
from uod_ray.run import Run
from uod_ray.store.directory import MANIFEST
from uod_ray.store.location import Location
from uod_ray.store.results import AREA, MASK, SCHEMAS

Masking = Callable[[Sequence[Shape]], Sequence[Shape]]
"""Gives one image's shapes their masks."""


def labelled_run(run: Location) -> Run:
    """The run's last result, with what the user has since decided in `label`."""
    work = Work.copy_of(run.path / DATABASE) if run.path else None
    if work is None or next_title(work, "undo") is None:
        return Run.read(run)
    if not (run / MANIFEST).exists():
        return as_run(work, run)
    finished = Run.read(run)
    if not is_adopted(work, finished.manifest):
        adopt(work, finished)
    if MASK.name not in finished.objects.column_names:
        return as_run(work, run)
    # The job has drawn masks for the user's boxes too.
    masks = {row[:5]: row[5] for row in work.rows("SELECT image, x0, y0, x1, y1, mask FROM suggestions")}

    def with_masks(own: Sequence[Shape]) -> list[Shape]:
        return [shape._replace(mask=shape.mask or masks.get((shape.image, *shape.box))) for shape in own]

    return as_run(work, run, masking=with_masks)


def as_run(work: Work, run: Location, only_done: bool = False, masking: Masking | None = None) -> Run:
    """An image that neither the user nor a model has seen is left out. So are groups, once any has a name."""
    with work.reading():
        kinds, done = classes(work), set(work.column(DONE))
        decided = shapes(work, "decisions", "verdict = 'right'")
        has_names = any(not kind.is_group for kind in kinds)
        suggested = shapes(work, "open_suggestions", "NOT (is_group AND ?) ORDER BY score DESC", has_names)
        images = work.rows("SELECT * FROM images WHERE is_present AND width IS NOT NULL ORDER BY name")
        learnt = set(work.fact(LEARNT) or ())
    found = by_image(decided + suggested)
    images = [
        row
        for row in images
        if row["id"] in done or (not only_done and (row["lessons"] or row["id"] in found))
    ]
    used = {shape.kind for shape in decided + suggested}
    kinds = [kind for kind in kinds if kind.id in used or not kind.is_group]
    groups = {kind.id: {"group": number, "label": kind.name} for number, kind in enumerate(kinds)}
    objects, weaker = list[object](), list[object]()
    for image in images:
        own = found.get(image["id"], [])
        reported = [shape for shape in own if shape.verdict != "weak"]
        ranked = [
            *(masking(reported) if masking else reported),
            *(shape for shape in own if shape.verdict == "weak"),
        ]
        for rank, shape in enumerate(ranked):
            (weaker if shape.verdict == "weak" else objects).append(
                _row(image, shape, rank) | groups[shape.kind]
            )
    manifest = {
        "command": "label",
        "model": {"classes": [kind.name for kind in kinds]},
        "examples": [row["name"] for row in images if row["id"] in done],
        "checked": [row["name"] for row in images if row["id"] in done and row["id"] not in learnt],
    }
    schema = SCHEMAS["objects"]
    return Run(
        run,
        manifest,
        pa.Table.from_pylist(
            [dict(row) | {"image": row["name"], "turned": bool(row["turned"])} for row in images],
            SCHEMAS["images"],
        ),
        pa.Table.from_pylist(objects, schema.append(MASK).append(AREA) if masking else schema),
        SCHEMAS["edges"].empty_table(),
        SCHEMAS["skipped"].empty_table(),
        pa.Table.from_pylist(weaker, schema),
    )


def _row(image: Any, shape: Shape, rank: int) -> dict[str, object]:
    mask: rle.Rle | None = (
        {"size": [image["height"], image["width"]], "counts": shape.mask} if shape.mask else None
    )
    return {
        "image": image["name"],
        "rank": rank,
        **dict(zip(("x0", "y0", "x1", "y1"), shape.box, strict=True)),
        "score": shape.score,
        "source": "user" if shape.verdict == "right" else "model",
        MASK.name: mask,
        AREA.name: mask and rle.area(mask),
    }
