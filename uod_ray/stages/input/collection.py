"""The first pass: workers read, hash and decode each new or changed file, and write its thumbnail.

From here on an image is known by its pixels. Its name, its format and its place in the folder
change no result, and a copy is no evidence for its original.

Reads the listed files. Writes a row for each (its picture's digest and size, or why it is skipped).
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Indices
from uod_ray.errors import InputError, RunError
from uod_ray.execution.context import Context
from uod_ray.execution.images import MISSING, File, Images, reading, why_unreadable
from uod_ray.execution.step import RowStep
from uod_ray.formats.images.decode import Picture, UnreadableImage, read_image, thumbnail
from uod_ray.formats.images.regions import whole
from uod_ray.progress import counted, say
from uod_ray.sources import masks
from uod_ray.sources.listing import Listing
from uod_ray.sources.reading import open_tiled
from uod_ray.stages.input import thumbnails
from uod_ray.stages.input.thumbnails import Thumbnails
from uod_ray.store import portions
from uod_ray.store.columns import Row
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

_SIDES = ("height", "width", "reduced_height", "reduced_width")
_FACTS = ("digest", "picture", *_SIDES, "warning", "turned", "reason")
_NO_FACTS = {name: 0 if name in (*_SIDES, "turned") else "" for name in _FACTS}
"""Not None, since a column that has no value in a shard would have no type there."""
_STAMP_BATCH = 256
_COLUMN_BYTES, _THUMBNAIL_PATH_BYTES = 2**31 - 1, 42
"""The most text that a column of Arrow holds, and the least that a file has in its longest column."""
_IS_MASK = "an instance mask"
IDENTITY = key_of("collection", 1)
"""Part of every later step's key. Raise its number only if the same id could come to mean other pixels."""


@dataclass(kw_only=True)
class _ListedFile(File):
    is_named_as_mask: bool


@dataclass(frozen=True)
class ReadFiles(RowStep[_ListedFile]):
    """A row for each version of a file: what picture it holds, or the `reason` why it holds none."""

    NAME, VERSION, SUMMARY = "collection", 3, _FACTS

    max_side: int
    thumbnails: Thumbnails

    def depends_on(self) -> object:
        return self.max_side

    def compute(self, file: _ListedFile) -> Row:
        try:
            if file.is_named_as_mask and masks.holds_regions(file.data()):
                return _NO_FACTS | {"reason": _IS_MASK}
            digest, decoded = self._decode(file)
        except UnreadableImage as error:
            return _NO_FACTS | {"reason": str(error)}
        picture = key_of(decoded.pixels, decoded.size)
        place = self.thumbnails.out / self.thumbnails.path_of(picture)
        file.outputs.append((place, thumbnail(decoded.pixels)))
        sides = *decoded.size, *decoded.pixels.shape[:2]
        facts = digest, picture, *sides, decoded.warning or "", int(decoded.is_turned), ""
        return dict(zip(_FACTS, facts, strict=True))

    def _decode(self, file: File) -> tuple[str, Picture]:
        """The digest of its bytes, and its picture."""
        try:
            return key_of(file.data()), read_image(file.data(), self.max_side)
        except UnreadableImage:
            with reading():
                if not (tiled := open_tiled(file.location)):
                    raise
                return key_of(tiled.sha256), Picture(tiled.read(whole(tiled.size), self.max_side), tiled.size)


@dataclass(frozen=True)
class _Files:
    """The listed files, each known by its address, size and time."""

    table: pa.Table
    key: str = ""

    def keys(self, by: str = "id") -> pa.Array:
        return self.table["id"].combine_chunks()

    def uris(self) -> pa.Array:
        return self.table["uri"].combine_chunks()

    def batch(self, positions: Indices) -> list[_ListedFile]:
        rows = self.table.take(positions).to_pylist()
        return [
            _ListedFile(id=row["id"], location=Location(row["uri"]), is_named_as_mask=row["is_named_as_mask"])
            for row in rows
        ]


class Reader:
    """Reads a listing a portion at a time, and leaves the thumbnails in the run `out`."""

    def __init__(self, context: Context, listing: Listing, out: Location) -> None:
        listing.indexes.save()
        self._listing, self._skipped = listing, dict(listing.skipped)
        layout = Thumbnails(out, are_spread=len(listing) > portions.PORTION)
        self._step, self._present = (
            ReadFiles(context.config.images.max_side, layout),
            thumbnails.present_in(out),
        )
        # The same file is a mask beside its photo, and a picture without it.
        suspects = masks.named_as_masks(listing.pictures.names())
        self._masks = pa.array(masks.photos_of_masks(suspects, listing.pictures.names()), pa.string())

    def portions(self) -> Iterator[pa.Table]:
        starts, tables = (
            portions.announced(len(self._listing)),
            self._listing.pictures.tables(portions.PORTION),
        )
        return (table for _, table in zip(starts, tables, strict=True))

    def read(
        self, context: Context, listed: Iterable[pa.Table], boxes: Mapping[str, Doubles] | None = None
    ) -> Images:
        """The distinct pictures of these portions. Its `skipped` has those of the earlier ones too."""
        files = pa.concat_tables(self._decoded(context, each) for each in listed)
        return _distinct(files, boxes, dict(self._skipped), self._step)

    def _decoded(self, context: Context, listed: pa.Table) -> pa.Table:
        runner, step = context.runner, self._step
        files = _Files(_with_ids(context, step, listed, self._masks, self._skipped))
        new = runner.lacking(files, step)
        facts = runner.fill(files, step).summary(files.keys(), step.summary)
        table = files.table.drop_columns(["id", "is_named_as_mask"])
        for name, nothing in _NO_FACTS.items():
            kind = pa.scalar(nothing).type
            column = facts[name].cast(kind) if name in facts.column_names else pa.nulls(len(table), kind)
            table = table.append_column(
                name, pc.if_else(pc.equal(column, ""), None, column) if nothing == "" else column
            )
        paths = [picture and step.thumbnails.path_of(picture) for picture in table["picture"].to_pylist()]
        self._present.add(filter(None, (paths[at] for at in new)))

        unread = table["picture"].is_null()
        ids, lost = files.keys().filter(unread).to_pylist(), table.filter(unread).to_pylist()
        reasons = {
            row["image"]: row["reason"] or runner.failures[id] for id, row in zip(ids, lost, strict=True)
        }
        self._skipped |= {name: reason for name, reason in reasons.items() if reason != _IS_MASK}
        if mask_count := list(reasons.values()).count(_IS_MASK):
            say(f"passed over {counted(mask_count, 'instance mask')} among the photos")
        table = table.append_column("thumbnail", pa.array(paths, pa.string()))
        table = table.filter(pc.invert(unread)).drop_columns("reason")
        thumbnails.restore(context, _distinct(table, None, {}, step), step.thumbnails, self._present)
        return table


def run(
    context: Context,
    listing: Listing,
    out: Location,
    boxes: Mapping[str, Doubles] | None = None,
) -> Images:
    """The distinct pictures of all of `listing`. `boxes` are the user's own proposals, by file name."""
    if (text := listing.pictures.text_bytes(_THUMBNAIL_PATH_BYTES)) > _COLUMN_BYTES:
        most = len(listing) * _COLUMN_BYTES // text
        raise InputError(
            f"{listing.title}: has {len(listing):,} files, and with addresses of this length the limit is "
            f"{most:,}: run on a part, and give the rest to detect, which has no such limit"
        )
    reader = Reader(context, listing, out)
    return reader.read(context, reader.portions(), boxes)


def _with_ids(
    context: Context, step: ReadFiles, listed: pa.Table, mask_names: pa.Array, skipped: dict[str, str]
) -> pa.Table:
    """Workers look up the stamps that a listing lacks. A file without one joins `skipped`."""
    names, uris, stamps = (
        listed[name].cast(pa.string()).combine_chunks() for name in ("name", "uri", "stamp")
    )
    if stamps.null_count:
        unknown = np.flatnonzero(stamps.is_null())
        batches = [uris.take(unknown[at : at + _STAMP_BATCH]) for at in range(0, len(unknown), _STAMP_BATCH)]
        found: dict[str, tuple[str | None, str]] = {}
        for batch, answers in context.runner.pool(step).map("listing", _look_up_stamps, batches, len):
            if answers is None:
                raise RunError("workers keep dying as they look up files: raise cluster.worker_gib")
            found |= zip(batch.to_pylist(), answers, strict=True)
        answers = [found[uri] for uri in uris.take(unknown).to_pylist()]
        skipped |= {names[at].as_py(): why for at, (_, why) in zip(unknown, answers, strict=True) if why}
        stamps = pc.replace_with_mask(
            stamps, stamps.is_null(), pa.array([s for s, _ in answers], pa.string())
        )
    is_named_as_mask = pc.is_in(names, mask_names)
    ids = pc.binary_join_element_wise(pc.if_else(is_named_as_mask, "mask", "file"), stamps, uris, " ")
    columns = {"image": names, "uri": uris, "stamp": stamps, "time": listed["time"]}
    files = pa.table(columns | {"is_named_as_mask": is_named_as_mask, "id": ids})
    return files.filter(ids.is_valid()).combine_chunks()


def _look_up_stamps(uris: pa.Array) -> list[tuple[str | None, str]]:
    """Each file's stamp, or else the reason why it has none."""
    answers: list[tuple[str | None, str]] = []
    for uri in uris.to_pylist():
        try:
            answers.append((Location(uri).stamp(), ""))
        except OSError as error:
            answers.append((None, why_unreadable(error)))
        except ValueError:  # a name that no file can have
            answers.append((None, MISSING))
    return answers


def _distinct(
    files: pa.Table, boxes: Mapping[str, Doubles] | None, skipped: dict[str, str], step: ReadFiles
) -> Images:
    firsts = pc.index_in(pc.unique(files["picture"]), value_set=files["picture"])
    table, own = files.take(firsts).drop_columns(["warning", "time", "turned", "thumbnail"]), {}
    ids = table["picture"]
    if boxes:
        pictures = dict(zip(files["image"].to_pylist(), files["picture"].to_pylist(), strict=True))
        # In reverse, so that of several copies the first one with boxes counts.
        found = {picture: boxes[name] for name, picture in reversed(pictures.items()) if name in boxes}
        renamed = {picture: key_of(picture, rows) for picture, rows in found.items()}
        ids = pa.array([renamed.get(picture, picture) for picture in ids.to_pylist()], pa.string())
        own = {renamed[picture]: rows for picture, rows in found.items()}
    return Images(
        table.append_column("id", ids).sort_by("id").combine_chunks(),
        files.select(["image", "uri", "digest", "picture", "thumbnail", "warning", "time", "turned"]),
        own,
        skipped,
        step.max_side,
        IDENTITY,
    )
