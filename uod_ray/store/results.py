"""The finished tables of a run and their schemas."""

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO, Self

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.errors import InputError
from uod_ray.progress import warn
from uod_ray.store import migrations
from uod_ray.store.directory import MANIFEST, MARKER, read_description
from uod_ray.store.location import Location
from uod_ray.store.portions import StoredTable, damaged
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
_BY_PORTION = ("images", "objects", "weaker")
"""Their files have a row group for each portion."""
_KEY_PREFIX = "run"
"""So that no spreadsheet takes a key for a number."""


class _Table:
    """A field that is read as an Arrow table, and may be given as a `StoredTable`. Its default is empty."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, results: "Results", table: pa.Table | StoredTable | None) -> None:
        vars(results)[self._name] = _schema(self._name).empty_table() if table is None else table

    def __get__(self, results: "Results | None", owner: type) -> pa.Table:
        if results is None:
            return None  # the field's default
        table = vars(results)[self._name]
        return table.whole if isinstance(table, StoredTable) else table


@dataclass(frozen=True, repr=False)
class Results:
    """What a finished run holds. `manifest` is the content of run.json.

    Of a run in several portions, a table is read when it is first used. `portions` never holds a whole one.
    """

    location: Location
    manifest: dict[str, Any]
    images: _Table = _Table()
    objects: _Table = _Table()
    edges: _Table = _Table()
    skipped: _Table = _Table()
    weaker: _Table = _Table()
    """The boxes that `auto` did not report. They have no masks."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(location={self.location!r})"

    @classmethod
    def read(cls, location: Location) -> Self:
        """The last whole result, in today's form. A job may replace it meanwhile."""
        while True:
            files = Snapshot.of(location)
            manifest = read_manifest(files)
            names = migrations.table_names(manifest["format_version"])
            streams = {name: _opened(files, name) for name in names}
            if Snapshot.of(location) == files and read_manifest(files) == manifest:
                break
        if notice := later_job(location, manifest):
            warn(notice)
        return cls.of_streams(location, manifest, streams)

    @classmethod
    def of_streams(
        cls, location: Location, manifest: dict[str, Any], streams: Mapping[str, BinaryIO]
    ) -> Self:
        """From the tables' open files, by the tables' names."""
        tables = {name: StoredTable(location / f"{name}.parquet", each) for name, each in streams.items()}
        if manifest.get("portions", 1) > 1:
            return cls(location, manifest, **tables)
        return cls(location, manifest, **_parse_tables(location, tables, manifest))

    @property
    def is_in_portions(self) -> bool:
        return all(isinstance(vars(self)[name], StoredTable) for name in _BY_PORTION)

    def portions(self) -> Iterator[Self]:
        """The run as runs of some images each, in the order of their names. Of several, none has edges."""
        if not self.is_in_portions:
            yield self
            return
        no_edges = SCHEMAS["edges"].empty_table()
        for images, objects, weaker in zip(*map(self.pieces_of, _BY_PORTION), strict=True):
            yield replace(self, images=images, objects=objects, weaker=weaker, edges=no_edges)

    def pieces_of(self, name: str, columns: list[str] | None = None) -> Iterator[pa.Table]:
        """The table `name`, or some of its columns, a portion at a time."""
        if isinstance(table := vars(self)[name], StoredTable):
            return table.portions(columns)
        return iter([table.select(columns) if columns else table])

    def texts_of(self, column: str) -> Iterator[str]:
        """A column of `images`."""
        return (text.as_py() for piece in self.pieces_of("images", [column]) for text in piece[column])

    def count(self, name: str) -> int:
        """The rows of a table."""
        return len(vars(self)[name])

    def rows_of(self, name: str, images: Collection[str]) -> pa.Table:
        """Those of the table `name` that are about these images."""
        is_kept = pc.field("image").isin(pa.array(list(images), pa.string()))
        return pa.concat_tables(piece.filter(is_kept) for piece in self.pieces_of(name))

    def only(self, images: Collection[str]) -> Self:
        """The run with just these of its images, and the edges among them."""
        tables = {name: self.rows_of(name, images) for name in (*_BY_PORTION, "edges")}
        edges = tables["edges"].filter(pc.field("neighbor").isin(pa.array(list(images), pa.string())))
        return replace(self, **tables | {"edges": edges})

    @property
    def id(self) -> str:
        """Stays the same when a job is repeated in the run's folder, and when that is moved."""
        return str(self.manifest.get("id", ""))

    @property
    def has_masks(self) -> bool:
        return MASK.name in vars(self)["objects"].column_names

    def labels_in(self, name: str, least_score: float = -math.inf) -> dict[int, str | None]:
        """The label of each group that has a box in `objects` or in `weaker`, from `least_score` up."""
        labels: dict[int, str | None] = {}
        for piece in self.pieces_of(name, ["group", "label", "score"]):
            pairs = piece.filter(pc.field("score") >= least_score).group_by(["group", "label"]).aggregate([])
            labels |= zip(pairs["group"].to_pylist(), pairs["label"].to_pylist(), strict=True)
        return labels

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
        empty = self.examples.difference(self.manifest.get("partial", ()))
        for objects in self.pieces_of("objects", ["image"]):
            empty.difference_update(pc.unique(objects["image"]).to_pylist())
        return empty

    @property
    def capped(self) -> set[str]:
        """The images that have reached the limit on boxes, and so may hold more objects than they list."""
        return set(self.manifest.get("capped", ()))

    @cached_property
    def groups_key(self) -> str:
        """The same for two results exactly if their group numbers mean the same."""
        if model := self.manifest.get("model"):
            return classes_key(model.get("own_classes", model["classes"]), model.get("digest"))
        if self.is_in_portions:
            return _KEY_PREFIX + key_of([portion.groups_key for portion in self.portions()])
        firsts = self.all_objects.filter(pc.field("rank") == 0)
        pictures = self.images["thumbnail"].take(pc.index_in(firsts["image"], self.images["image"]))
        groups = zip(map(str, pictures.to_pylist()), firsts["group"].to_pylist(), strict=True)
        return _KEY_PREFIX + key_of(sorted(set(groups)))

    def manifest_file(self) -> bytes:
        return json.dumps(self.manifest, indent=2).encode()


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
    schema = _schema(name)
    if name == "objects" and MASK.name in table.column_names:
        schema = schema.append(MASK).append(AREA)
    return table.select(schema.names).cast(schema)


def _schema(name: str) -> pa.Schema:
    return SCHEMAS["objects" if name == "weaker" else name]


def _opened(files: Snapshot, name: str) -> BinaryIO:
    try:
        return files.open(f"{name}.parquet")
    except OSError as error:
        raise InputError(f"cannot read {files.run / name}.parquet: {error.strerror or error}") from None


def _parse_tables(
    run: Location, stored: dict[str, StoredTable], manifest: dict[str, Any]
) -> dict[str, pa.Table]:
    tables, name = {name: table.whole for name, table in stored.items()}, "objects"
    try:
        # An upgrade reads the columns of no other table.
        for name, table in migrations.upgrade_tables(tables, manifest).items():
            tables[name] = conform(name, table)
    except (KeyError, ValueError, pa.ArrowException):
        raise damaged(run / f"{name}.parquet") from None
    return tables
