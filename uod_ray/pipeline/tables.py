"""The end of every job: from numbered pictures back to the user's file names, and the finished run."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray import __version__
from uod_ray.arrays import Indices
from uod_ray.execution.context import Stopwatch
from uod_ray.execution.images import Images
from uod_ray.formats.model import SavedModel, remove_model
from uod_ray.progress import say
from uod_ray.report import write_report
from uod_ray.run import Run
from uod_ray.stages.input import thumbnails
from uod_ray.store.columns import ranges
from uod_ray.store.directory import FORMAT_VERSION
from uod_ray.store.location import Location
from uod_ray.store.results import MASK, SCHEMAS

Place = str | os.PathLike[str]
Columns = Mapping[str, Any]
"""NumPy or Arrow arrays of one length."""

_NO_EDGES = {"owner": np.empty(0, np.int64), "neighbor": np.empty(0, np.int64), "score": np.empty(0)}


@dataclass(frozen=True)
class Product:
    """What a job's stages leave.

    `objects` has `owner`, a position in `images`, and `rank, boxes, score, group`; it may have `label` and
    `mask`. `edges` has the positions `owner` and `neighbor`, and `score`. An image's rows keep their order.
    """

    images: Images
    objects: Columns
    edges: Columns = field(default_factory=lambda: _NO_EDGES)
    model: SavedModel | None = None
    warnings: Sequence[str] = ()
    entries: Mapping[str, Any] = field(default_factory=dict)
    """For run.json, beside the usual ones or in their place."""


def write_run(timed: Stopwatch, out: Location, product: Product, *, command: str, source: str) -> Run:
    """Write the tables, the model, the report and last run.json."""
    context, model = timed.context, product.model and product.model.description
    context.runner.release()
    context.check_directory()
    manifest = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "source": source,
        "config": context.config.model_dump(),
        "counts": {"images": len(product.images), "boxes": len(product.objects["owner"])},
        "objective": None,
        "relaxation": None,
        "zoom": model and model.zoom,
        "model": model and {"classes": model.classes, "threshold": model.threshold},
        **product.entries,
        "warnings": list(product.warnings),
        "stages": timed.stages,
        "steps": timed.steps,
    }
    run = Run(out, manifest, **_make_tables(product, context.runner.failures))
    run.write_tables()
    if product.model:
        product.model.write(out)
    else:
        remove_model(out)
    write_report(run, context.map_in_tasks)
    run.write_manifest()
    for warning in product.warnings:
        say(f"warning: {warning}", logging.WARNING)
    return run


def _make_tables(product: Product, failures: Mapping[str, str]) -> dict[str, pa.Table]:
    """Every copy of a picture gets its rows. As a neighbour, a picture goes by its first name."""
    images, objects, left = product.images, product.objects, product.images.without(failures)
    owners = pc.index_in(images.files["picture"], value_set=images.table["picture"])
    files = images.files.append_column("owner", owners)
    files = files.filter(pc.is_in(files["picture"], left.keys("picture"))).sort_by("image")
    reachable = np.isin(product.edges["neighbor"], files["owner"].to_numpy())
    edges = {name: column[reachable] for name, column in product.edges.items()}
    pictures = images.table.select(["width", "height"]).take(files["owner"])
    found = {name: objects[name] for name in objects if name not in ("boxes", "coarse")}
    found |= zip(("x0", "y0", "x1", "y1"), np.reshape(objects["boxes"], (-1, 4)).T, strict=True)
    found.setdefault("label", pa.nulls(len(found["owner"]), pa.string()))
    skipped = sorted(left.skipped)
    columns = {
        "images": {
            **{name: files[name] for name in ("image", "uri", "warning", "digest")},
            **{name: pictures[name] for name in ("width", "height")},
            "thumbnail": thumbnails.paths_of(files["picture"]),
        },
        "objects": _for_each_copy(files, found),
        "edges": _for_each_copy(files, {**edges, "neighbor": images.table["image"].take(edges["neighbor"])}),
        "skipped": {"image": skipped, "reason": [left.skipped[name] for name in skipped]},
    }
    schemas = SCHEMAS | ({"objects": SCHEMAS["objects"].append(MASK)} if MASK.name in objects else {})
    return {
        name: pa.table(columns[name]).select(schema.names).cast(schema) for name, schema in schemas.items()
    }


def _for_each_copy(files: pa.Table, columns: Columns) -> dict[str, Any]:
    """Repeat the rows of each `owner` for each of its files, whose names become `image`."""
    order: Indices = np.argsort(columns["owner"], kind="stable")
    sorted_owners, wanted = np.asarray(columns["owner"])[order], files["owner"].to_numpy()
    starts = np.searchsorted(sorted_owners, wanted)
    counts = np.searchsorted(sorted_owners, wanted, side="right") - starts
    rows = pa.table(dict(columns)).take(order[ranges(starts, counts)])
    names = files["image"].take(np.repeat(np.arange(len(files)), counts))
    return {"image": names, **dict(zip(rows.column_names, rows.columns, strict=True))}
