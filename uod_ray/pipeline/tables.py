"""From numbered pictures back to the user's file names: the tables of a finished run."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray import rle
from uod_ray.arrays import Indices
from uod_ray.execution.images import Images
from uod_ray.objects.table import Edges, Objects
from uod_ray.pipeline.product import Graph
from uod_ray.store import portions
from uod_ray.store.columns import ranges
from uod_ray.store.results import AREA, MASK, SCHEMAS, conform

Place = str | os.PathLike[str]

_MOST_COPIES = 10
"""A file has an edge to at most so many copies of itself."""


def list_files(images: Images, failures: Mapping[str, str]) -> pa.Table:
    """The files whose pictures came through the job, by name. `owner` is the picture's place in `images`."""
    owners = pc.index_in(images.files["picture"], value_set=images.table["picture"])
    files = images.files.append_column("owner", owners)
    sound = images.without(failures).keys("picture")
    return files.filter(pc.is_in(files["picture"], sound)).sort_by("image")


def image_table(images: Images, files: pa.Table) -> pa.Table:
    pictures = images.table.select(["width", "height"]).take(files["owner"])
    columns = {
        name: files[name] for name in ("image", "uri", "thumbnail", "warning", "digest", "time", "turned")
    }
    columns |= {"width": pictures["width"], "height": pictures["height"]}
    return conform("images", pa.table(columns))


def skipped_table(reasons: Mapping[str, str]) -> pa.Table:
    names = sorted(reasons)
    return pa.table({"image": names, "reason": [reasons[name] for name in names]}, SCHEMAS["skipped"])


def object_tables(
    images: Images, files: pa.Table, objects: Objects, classes: Sequence[str | None], has_masks: bool
) -> tuple[pa.Table, pa.Table]:
    """The reported objects, and the weaker ones. The last of `classes` names the group -1."""
    columns: dict[str, Any] = {
        "rank": objects.ranks,
        **dict(zip(("x0", "y0", "x1", "y1"), objects.boxes.T, strict=True)),
        "score": objects.scores,
        "group": objects.groups,
        "label": _labels(objects.groups, classes),
        "source": pa.array(["model", "user"]).take(objects.given.astype(np.int8)),
        "reported": objects.reported,
    }
    if has_masks:
        columns |= _mask_columns(images, objects)
    table = _for_each_copy(files, objects.owners, pa.table(columns))
    reported = pc.field("reported")
    return conform("objects", table.filter(reported)), conform("weaker", table.filter(~reported))


def object_rows(files: pa.Table, objects: Objects) -> Indices:
    """For each row of the table of reported objects, its place among those of `objects`."""
    owners = objects.owners[objects.reported]
    return np.asarray(_for_each_copy(files, owners, pa.table({"row": np.arange(len(owners))}))["row"])


def edge_tables(graph: Graph, failures: Mapping[str, str]) -> Iterator[pa.Table]:
    """For a portion at a time. As a neighbour, a picture goes by its first name.

    A file's best matches are its own copies.
    """
    files = list_files(graph.images, failures).select(["image", "owner"])
    is_sound = np.isin(np.arange(len(graph.images)), files["owner"].to_numpy())
    parts = [files.slice(start, portions.PORTION) for start in range(0, max(len(files), 1), portions.PORTION)]

    def edges_of(part: pa.Table) -> Edges:
        return graph.edges_of(np.unique(part["owner"].to_numpy())).among(is_sound)

    strongest = max(edges_of(part).weights.max(initial=0) for part in parts)
    copies = _edges_between_copies(files, np.nextafter(strongest, np.inf))
    for part in parts:
        (owners, neighbors), weights = (edges := edges_of(part)).ends.T, edges.weights
        matches = pa.table({"neighbor": graph.images.table["image"].take(neighbors), "score": weights})
        both = copies.filter(pc.is_in(copies["image"], part["image"])), _for_each_copy(part, owners, matches)
        yield pa.concat_tables(conform("edges", each) for each in both).sort_by("image")


def _edges_between_copies(files: pa.Table, score: float) -> pa.Table:
    by_picture = files.select(["image", "owner"]).sort_by("owner")
    owners = by_picture["owner"].to_numpy()
    starts = np.searchsorted(owners, owners)
    sizes = np.searchsorted(owners, owners, side="right") - starts
    counts = np.minimum(sizes - 1, _MOST_COPIES)
    own = np.repeat(np.arange(len(owners)), counts)
    # Each file takes the copies that follow it, and after the last one starts again from the first.
    others = starts[own] + ranges(np.arange(len(owners)) - starts + 1, counts) % sizes[own]
    names = by_picture["image"]
    return pa.table(
        {"image": names.take(own), "neighbor": names.take(others), "score": np.full(len(own), score)}
    )


def _labels(groups: Indices, classes: Sequence[str | None]) -> pa.Array:
    if not classes:
        return pa.nulls(len(groups), pa.string())
    return pa.array(classes, pa.string()).take(groups % len(classes))


def _mask_columns(images: Images, objects: Objects) -> dict[str, pa.Array]:
    sizes = images.sizes
    masks: list[rle.Rle | None] = [
        None if counts is None else {"size": list(sizes[owner]), "counts": counts}
        for owner, counts in zip(objects.owners.tolist(), objects.masks, strict=True)
    ]
    areas = [None if mask is None else rle.area(mask) for mask in masks]
    return {MASK.name: pa.array(masks, MASK.type), AREA.name: pa.array(areas, AREA.type)}


def _for_each_copy(files: pa.Table, owners: Indices, rows: pa.Table) -> pa.Table:
    """Repeat the `rows` of each of their `owners` for each of its files, whose names become `image`."""
    order = np.argsort(owners, kind="stable")
    sorted_owners, wanted = owners[order], files["owner"].to_numpy()
    starts = np.searchsorted(sorted_owners, wanted)
    counts = np.searchsorted(sorted_owners, wanted, side="right") - starts
    names = files["image"].take(np.repeat(np.arange(len(files)), counts))
    return rows.take(order[ranges(starts, counts)]).append_column("image", names)
