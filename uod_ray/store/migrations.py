"""What releases stored, in today's form. No other module knows an old format.

Nothing here writes: a run stays as it is until a job replaces its result.
"""

import json
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray import rle
from uod_ray.store.shards import key_of
from uod_ray.store.swap import Snapshot

Json = dict[str, Any]
Tables = dict[str, pa.Table]


def has_usable_shards(run_version: int) -> bool:
    return run_version >= 2


def table_names(run_version: int) -> list[str]:
    """The tables that a run of this format stores."""
    return ["images", "objects", "edges", "skipped", *(["weaker"] if run_version >= 3 else [])]


def upgrade_manifest(manifest: Json, files: Snapshot) -> Json:
    """The content of run.json with today's entries. `format_version` stays the stored one."""
    if manifest["format_version"] >= 3:
        return manifest
    since_2: Json = {"command": "discover", "zoom": None, "model": None, "warnings": [], "steps": {}}
    since_3: Json = {"id": key_of(manifest), "examples": [], "partial": [], "capped": []}
    since_3 |= {"shards": {}, "files": {}}
    manifest = since_2 | since_3 | manifest
    if manifest["model"]:
        model = _description(files)
        added = {"backbone": model.get("backbone"), "digest": model.get("weights_sha256")}
        manifest["model"] = manifest["model"] | added
    return manifest


def upgrade_tables(tables: Tables, manifest: Json) -> Tables:
    if manifest["format_version"] >= 3:
        return tables
    images, objects = tables["images"], tables["objects"]
    if manifest["format_version"] == 1:
        images = images.append_column("digest", pa.nulls(len(images), pa.string()))
        objects = objects.append_column("label", pa.nulls(len(objects), pa.string()))
    images = images.append_column("time", pa.nulls(len(images), pa.float64()))
    images = images.append_column("turned", pa.nulls(len(images), pa.bool_()))
    is_given = pc.is_in(objects["image"], pa.array(manifest["examples"], pa.string()))
    objects = objects.append_column("source", pc.if_else(is_given, "user", "model"))
    if "mask" in objects.column_names:
        areas = [rle.area(mask) for chunk in objects["mask"].chunks for mask in chunk.to_pylist()]
        objects = objects.append_column("area", pa.array(areas, pa.int64()))
    return tables | {"images": images, "objects": objects, "weaker": objects.slice(0, 0)}


def upgrade_model(description: Json, examples: Callable[[], list[str]]) -> Json:
    """The content of model.json with today's entries. `examples` gives those that its run knows of."""
    if description["format_version"] < 3:
        description = description | {"refinement": None}
    if description["format_version"] >= 2:
        return description
    backbone = str(description.get("backbone", ""))
    is_folder = backbone.startswith("/")
    return description | {
        "backbone": PurePosixPath(backbone).name if is_folder else backbone,
        "backbone_is_folder": is_folder,
        "backbone_folder": backbone if is_folder else None,
        "backbone_revision": None,
        "examples": examples(),
        "zooms": [description.get("zoom")],
        **dict.fromkeys(("image_sides", "object_length")),
    }


def _description(files: Snapshot) -> Json:
    """A run opens without its model, which its owner may have moved away."""
    try:
        return dict(json.loads(files.read("model/model.json") or "{}"))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}
