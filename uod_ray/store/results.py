"""The finished tables of a run and their schemas."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.errors import InputError
from uod_ray.store.directory import MANIFEST, MARKER, mark, read_description
from uod_ray.store.location import Location

EVALUATION = "evaluation.json"

_TEXT, _INT, _REAL = pa.string(), pa.int32(), pa.float64()
_CORNERS = dict.fromkeys(("x0", "y0", "x1", "y1"), _INT)

SCHEMAS = {
    "images": pa.schema(
        {"image": _TEXT, "uri": _TEXT, "width": _INT, "height": _INT}
        | dict.fromkeys(("thumbnail", "warning", "digest"), _TEXT)
    ),
    "objects": pa.schema(
        {"image": _TEXT, "rank": _INT, **_CORNERS, "score": _REAL, "group": _INT, "label": _TEXT}
    ),
    "edges": pa.schema({"image": _TEXT, "neighbor": _TEXT, "score": _REAL}),
    "skipped": pa.schema({"image": _TEXT, "reason": _TEXT}),
}
_AFTER_FORMAT_1 = {"objects": "label", "images": "digest"}
MASK = pa.field("mask", pa.struct({"size": pa.list_(_INT), "counts": _TEXT}))
"""The last column of `objects` in a run with masks: COCO's compressed RLE, of size [height, width]."""


@dataclass(frozen=True)
class Results:
    """What a finished run holds. `manifest` is the content of run.json."""

    location: Location
    manifest: dict[str, Any] = field(repr=False)
    images: pa.Table = field(repr=False)
    objects: pa.Table = field(repr=False)
    edges: pa.Table = field(repr=False)
    skipped: pa.Table = field(repr=False)

    @classmethod
    def read(cls, location: Location) -> Self:
        manifest = read_description(location, MANIFEST)
        if manifest is None:
            if read_description(location, MARKER):
                raise InputError(f"{location} holds no finished run: repeat the command that began it")
            raise InputError(f"{location} is not a uod-ray run: it has no readable {MANIFEST}")
        return cls(location, manifest, **{name: _read_table(location, name) for name in SCHEMAS})

    def write_tables(self) -> None:
        """Replace the tables. Until `write_manifest`, the folder does not pass for a finished run."""
        mark(self.location)
        if not self._has_same_objects():
            (self.location / EVALUATION).remove()
        (self.location / MANIFEST).remove()
        for name in SCHEMAS:
            sink = pa.BufferOutputStream()
            pq.write_table(getattr(self, name), sink)
            (self.location / f"{name}.parquet").write(memoryview(sink.getvalue()))

    def write_manifest(self) -> None:
        (self.location / MANIFEST).write(json.dumps(self.manifest, indent=2).encode())

    def _has_same_objects(self) -> bool:
        try:
            return bool(_read_table(self.location, "objects").equals(self.objects))
        except InputError:
            return False


def _read_table(location: Location, name: str) -> pa.Table:
    file = location / f"{name}.parquet"
    try:
        table = pq.ParquetFile(pa.BufferReader(file.read())).read(use_threads=False)
        schema = SCHEMAS[name].append(MASK) if MASK.name in table.column_names else SCHEMAS[name]
        if (later := _AFTER_FORMAT_1.get(name)) and later not in table.column_names:
            table = table.append_column(later, pa.nulls(len(table), _TEXT))
        return table.select(schema.names).cast(schema)
    except (OSError, KeyError, pa.ArrowException):
        raise InputError(f"{file} is missing or damaged: repeat the command that made the run") from None
