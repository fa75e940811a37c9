"""The finished tables of a run and their schemas."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from uod_ray.errors import InputError
from uod_ray.progress import warn
from uod_ray.store import migrations
from uod_ray.store.directory import MANIFEST, MARKER, read_description
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of
from uod_ray.store.status import later_job
from uod_ray.store.swap import Snapshot

EVALUATION = "evaluation.json"
EXAMPLES = "examples.json"

_TEXT, _INT, _REAL = pa.string(), pa.int32(), pa.float64()
_CORNERS = dict.fromkeys(("x0", "y0", "x1", "y1"), _INT)

SCHEMAS = {
    "images": pa.schema(
        {"image": _TEXT, "uri": _TEXT, "width": _INT, "height": _INT}
        | dict.fromkeys(("thumbnail", "warning", "digest"), _TEXT)
        | {"time": _REAL, "turned": pa.bool_()}
    ),
    "objects": pa.schema(
        {"image": _TEXT, "rank": _INT, **_CORNERS, "score": _REAL, "group": _INT}
        | {"label": _TEXT, "source": _TEXT}
    ),
    "edges": pa.schema({"image": _TEXT, "neighbor": _TEXT, "score": _REAL}),
    "skipped": pa.schema({"image": _TEXT, "reason": _TEXT}),
}
MASK = pa.field("mask", pa.struct({"size": pa.list_(_INT), "counts": _TEXT}))
"""COCO's compressed RLE, of size [height, width]."""
AREA = pa.field("area", pa.int64())
"""Of the mask, in pixels."""
TABLES = (*SCHEMAS, "weaker")
_KEY_PREFIX = "run"
"""So that no spreadsheet takes a key for a number."""


@dataclass(frozen=True)
class Results:
    """What a finished run holds. `manifest` is the content of run.json."""

    location: Location
    manifest: dict[str, Any] = field(repr=False)
    images: pa.Table = field(repr=False)
    objects: pa.Table = field(repr=False)
    edges: pa.Table = field(repr=False)
    skipped: pa.Table = field(repr=False)
    weaker: pa.Table = field(repr=False, default_factory=SCHEMAS["objects"].empty_table)
    """The boxes that `auto` did not report. They have no masks."""

    @classmethod
    def read(cls, location: Location) -> Self:
        """The last whole result, in today's form. A job may replace it meanwhile."""
        while True:
            files = Snapshot.of(location)
            manifest = read_manifest(files)
            stored = {
                name: _stored(files, name) for name in migrations.table_names(manifest["format_version"])
            }
            if Snapshot.of(location) == files and read_manifest(files) == manifest:
                break
        if notice := later_job(location, manifest):
            warn(notice)
        return cls(location, manifest, **_parse_tables(location, stored, manifest))

    @property
    def id(self) -> str:
        """Stays the same when a job is repeated in the run's folder, and when that is moved."""
        return str(self.manifest.get("id", ""))

    @cached_property
    def all_objects(self) -> pa.Table:
        """`objects` and `weaker`, by image and rank."""
        if not len(self.weaker):
            return self.objects
        both = pa.concat_tables([self.objects, self.weaker], promote_options="default")
        return both.sort_by([("image", "ascending"), ("rank", "ascending")])

    @property
    def examples(self) -> set[str]:
        """The images that taught the model."""
        return set(self.manifest.get("examples", ()))

    @property
    def background(self) -> set[str]:
        """The examples that the user labelled as holding no object."""
        if self.manifest.get("command") == "detect":
            return set()
        boxed = pc.unique(self.objects["image"]).to_pylist()
        return self.examples.difference(boxed, self.manifest.get("partial", ()))

    @property
    def capped(self) -> set[str]:
        """The images that have reached the limit on boxes, and so may hold more objects than they list."""
        return set(self.manifest.get("capped", ()))

    @cached_property
    def groups_key(self) -> str:
        """The same for two results exactly if their group numbers mean the same."""
        if model := self.manifest.get("model"):
            return classes_key(model.get("own_classes", model["classes"]), model.get("digest"))
        firsts = self.all_objects.filter(pc.field("rank") == 0)
        pictures = self.images["thumbnail"].take(pc.index_in(firsts["image"], self.images["image"]))
        groups = zip(map(str, pictures.to_pylist()), firsts["group"].to_pylist(), strict=True)
        return _KEY_PREFIX + key_of(sorted(set(groups)))

    def manifest_file(self) -> bytes:
        return json.dumps(self.manifest, indent=2).encode()

    def table_files(self) -> dict[str, bytes]:
        """By their names in the run."""
        files = {}
        for name in TABLES:
            sink = pa.BufferOutputStream()
            pq.write_table(getattr(self, name), sink)
            files[f"{name}.parquet"] = sink.getvalue().to_pybytes()
        return files


def classes_key(classes: Sequence[str | None], weights_digest: str | None) -> str:
    """`groups_key` of a model. A class is known by its name, and a nameless group only by the weights."""
    return _KEY_PREFIX + key_of(list(classes), None if all(classes) else weights_digest)


def read_manifest(files: Snapshot) -> dict[str, Any]:
    """Raises InputError if there is no finished run."""
    if manifest := read_description(files, MANIFEST):
        return migrations.upgrade_manifest(manifest, files)
    if read_description(files, MARKER):
        raise InputError(f"{files.run} holds no finished run: repeat the command that began it")
    raise InputError(f"{files.run} is not a uod-ray run: it has no readable {MANIFEST}")


def conform(name: str, table: pa.Table) -> pa.Table:
    """The columns of the table `name`, in their order and types."""
    schema = SCHEMAS["objects" if name == "weaker" else name]
    if name == "objects" and MASK.name in table.column_names:
        schema = schema.append(MASK).append(AREA)
    return table.select(schema.names).cast(schema)


def _stored(files: Snapshot, name: str) -> bytes:
    try:
        return files.read(f"{name}.parquet") or b""
    except OSError as error:
        raise InputError(f"cannot read {files.run / name}.parquet: {error.strerror or error}") from None


def _parse_tables(run: Location, stored: dict[str, bytes], manifest: dict[str, Any]) -> dict[str, pa.Table]:
    name, tables = "", {}
    try:
        for name, content in stored.items():
            tables[name] = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        name = "objects"  # the only table whose columns an upgrade reads
        for name, table in migrations.upgrade_tables(tables, manifest).items():
            tables[name] = conform(name, table)
    except (OSError, KeyError, ValueError, pa.ArrowException):
        raise InputError(
            f"{run / name}.parquet is missing or damaged: repeat the command that made the run"
        ) from None
    return tables
