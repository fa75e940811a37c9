"""What steps work on: in the driver the columns of all images, and in a worker one image at a time."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Boxes, Doubles, Flags, Indices, Pixels, Size
from uod_ray.errors import InputError, RunError
from uod_ray.execution.step import RowStep
from uod_ray.formats.images.decode import read_image
from uod_ray.formats.images.regions import DecodedImage, Rectangle, Regions, whole
from uod_ray.formats.limits import MAX_PIXELS
from uod_ray.sources.order import reading_order, stretch_starts
from uod_ray.sources.reading import open_tiled, read_image_file
from uod_ray.sources.registry import container_of_scheme
from uod_ray.store import portions
from uod_ray.store.columns import Row
from uod_ray.store.location import Location
from uod_ray.store.rows import RowReader
from uod_ray.store.shards import Shards, key_of

MISSING = "the file does not exist"

_DOWNLOAD_BYTES = 128 * 2**20


class _Downloads(dict[str, bytes]):
    """The first files that a worker fetched from a store, so that a small collection is fetched once."""

    size = 0

    def keep(self, uri: str, data: bytes) -> None:
        if self.size + len(data) <= _DOWNLOAD_BYTES:
            self[uri] = data
            self.size += len(data)


_reader, _downloads = RowReader(), _Downloads()
_opened: dict[str, Regions] = {}
"""By its file's digest, the one image whose sections this worker is reading."""


class UnreadableFile(Exception):
    """The storage will not give out an image's file. The text says why, without naming it."""


def why_unreadable(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return MISSING
    return f"the file cannot be read: {error.strerror or error}"


@contextmanager
def reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnreadableFile(why_unreadable(error)) from None


class Section(NamedTuple):
    """A part of a picture, or all of it at a zoom of its own."""

    box: Rectangle
    zoom: float
    picture_size: Size


@dataclass(kw_only=True)
class File:
    """In a worker: a file of the collection, and where its rows of earlier steps lie."""

    id: str
    location: Location
    stored: dict[str, tuple[Shards, str]] = field(default_factory=dict)
    """By a step's key: its folder, and the shard with this file's row."""
    fresh: dict[str, Row] = field(default_factory=dict)
    """By a step's key: the row that this pass has just computed."""
    download: Future[bytes] | None = None
    """Set if the bytes have been read, or are being read ahead."""
    outputs: list[tuple[Location, bytes]] = field(default_factory=list)
    """Files that a step wants written beside its row, such as a thumbnail. They exist before the row does."""

    @property
    def is_read_ahead(self) -> bool:
        """Whether to fetch it in a thread, out of turn: it costs a request, and needs nothing before it."""
        member = self.location.member
        return self.location.is_remote and (member is None or member.scheme in ("tar", "zip"))

    def data(self) -> bytes:
        """The file's bytes, which are read once in a pass."""
        if self.download is None:
            content, self.download = self.read(), Future()
            self.download.set_result(content)
        return self.download.result()

    def read(self) -> bytes:
        with reading():
            data = read_image_file(self.location)
        if self.location.is_remote:
            _downloads.keep(self.location.uri, data)
        return data

    def row(self, step: RowStep[Any], *columns: str) -> Row:
        """The row of one of the running step's `reads`. Name `columns` to decode only those."""
        if step.key not in self.fresh and step.key not in self.stored:  # the runner has forgone it
            self.fresh[step.key] = step.compute(self)
        if step.key in self.fresh:
            return self.fresh[step.key]
        return _reader.read(*self.stored[step.key], getattr(self, step.BY), columns)


@dataclass(kw_only=True)
class Image(File):
    """In a worker: one distinct picture. Its `id` is a digest of its pixels and of the user's boxes."""

    picture: str
    """A digest of the pixels alone."""
    digest: str
    """Of the file's bytes."""
    stamp: str
    size: Size
    reduced_size: Size
    max_side: int
    boxes: Doubles | None = None
    """The user's own proposals, in full-size pixels."""
    inputs: Row = field(default_factory=dict)
    """What the driver gave it with `Images.given`."""
    section: Section | None = None
    """If it is one, `size` and `pixels` are the section's."""
    decoded: dict[int, Pixels] = field(default_factory=dict)

    def pixels(self, max_side: int | None = None) -> Pixels:
        """The picture, reduced to `images.max_side` or to `max_side`. Decoded once in a pass, and shared."""
        side = min(max_side or self.max_side, max(self.size))
        if side not in self.decoded:
            self.decoded[side] = self._decode(side)
        return self.decoded[side]

    @property
    def is_read_ahead(self) -> bool:
        return self._is_plain and super().is_read_ahead

    @property
    def _is_plain(self) -> bool:
        return not self.section and self.size[0] * self.size[1] <= MAX_PIXELS

    def _decode(self, side: int) -> Pixels:
        if self._is_plain:
            return read_image(self.data(), side).pixels
        box, _, size = self.section or (whole(self.size), None, self.size)
        with reading():
            if self.digest not in _opened:
                _opened.clear()
                if (tiled := open_tiled(self.location, size)) and self.location.stamp() != self.stamp:
                    raise self._changed()
                _opened[self.digest] = tiled or DecodedImage(self.data(), size)
            return _opened[self.digest].read(box, side)

    def read(self) -> bytes:
        if (kept := _downloads.get(self.location.uri)) and key_of(kept) == self.digest:
            return kept
        if key_of(data := super().read()) == self.digest:
            return data
        if (member := self.location.member) and container_of_scheme(member.scheme).IN_STRETCHES:
            # A decoder may hide damage with whatever it has decoded before.
            raise UnreadableFile(
                "the frame differs from one reading to the next: its video is damaged, or changed"
            )
        raise self._changed()

    def _changed(self) -> RunError:
        return RunError(f"{self.location} changed during the run: repeat the command")


class Items(Protocol):
    """What a `RowStep` is mapped over: the images, or in the first pass the files."""

    @property
    def key(self) -> str:
        """Part of the key of every step that is mapped over them."""

    def keys(self, by: str = "id") -> pa.Array: ...

    def uris(self) -> pa.Array: ...

    def batch(self, positions: Indices) -> Sequence[File]: ...


def order_of_pass(
    items: Items, positions: Indices, shards: pa.Array | None = None
) -> tuple[Indices, Indices]:
    """`positions` in their containers' order, and the places in that order at which a batch may start.

    `shards` names, for every item, the shard of the largest rows that the pass reads. The items of one shard
    then stay together, so that a batch needs few shards.
    """
    uris = items.uris()
    order = positions[reading_order(uris.take(positions))]
    if shards is not None:
        # The codes count up as the shards are first met, so the shards too follow the containers.
        codes = shards.take(order).fill_null("").dictionary_encode().indices
        order = order[np.argsort(codes.to_numpy(), kind="stable")]
    return order, stretch_starts(uris.take(order))


@dataclass(frozen=True)
class Images:
    """In the driver: the distinct pictures of a collection, sorted by id unless they are a sample."""

    table: pa.Table
    """`id, picture, height, width, reduced_height, reduced_width`, and the name `image`, the `uri`, the
    `stamp` and the `digest` of the first file that holds the picture."""
    files: pa.Table
    """Every file that could be decoded: `image, uri, digest, picture, thumbnail, warning, turned, time`."""
    boxes: Mapping[str, Doubles]
    """The user's own proposals, by id."""
    skipped: Mapping[str, str]
    """The reason, by a file's name."""
    max_side: int
    key: str
    inputs: Mapping[str, Row] = field(default_factory=dict)
    """By id."""
    sections: Mapping[str, Section] = field(default_factory=dict)
    """By picture."""

    def __len__(self) -> int:
        return len(self.table)

    def keys(self, by: str = "id") -> pa.Array:
        return self.table[by].combine_chunks()

    def uris(self) -> pa.Array:
        return self.table["uri"].combine_chunks()

    @property
    def sizes(self) -> list[Size]:
        return list(zip(self.table["height"].to_pylist(), self.table["width"].to_pylist(), strict=True))

    @property
    def shapes(self) -> Indices:
        """(n, 2) widths and heights."""
        return np.column_stack([self.table["width"].to_numpy(), self.table["height"].to_numpy()])

    def require(self, count: int, job: str) -> None:
        """Raise InputError if there are fewer."""
        if len(self) < count:
            first = min(self.skipped, default=None)
            why = f"; {len(self.skipped)} skipped, such as {first}: {self.skipped[first]}" if first else ""
            needed = f"at least {count} different readable images" if count > 1 else "a readable image"
            raise InputError(f"{job} needs {needed}, and found {len(self)}{why}")

    def take(self, positions: Indices) -> Self:
        return replace(self, table=self.table.take(pa.array(positions, pa.int64())))

    def portions(self) -> Iterator[tuple[Indices, Self]]:
        """For each portion of the files, by name: the ascending positions of its pictures, and those."""
        owners = pc.index_in(self.files["picture"], self.table["picture"])
        for start in portions.announced(len(self.files)):
            positions = np.unique(owners.slice(start, portions.PORTION).drop_null()).astype(np.int64)
            yield positions, replace(self.take(positions), files=self.files.slice(start, portions.PORTION))

    def sample(self, seed: int, count: int) -> Self:
        """A seeded choice that mostly stays the same when images are added or removed."""
        return self.take(self.shuffled(seed)[:count])

    def shuffled(self, seed: int) -> Indices:
        """The positions, in an order that any two images keep in every collection."""
        draws = (hashlib.sha256(f'[{seed}, "{id.as_py()}"]'.encode()).digest() for id in self.keys())
        return np.argsort(np.fromiter(draws, "S32", len(self)))

    def given(self, inputs: Sequence[Row]) -> Self:
        """Hand each image a row of its own, such as its boxes, which a step finds in `image.inputs`.

        The row becomes part of the image's id, so of earlier steps only those keyed by picture can be read.
        """
        pictures = self.keys("picture").to_pylist()
        ids = [key_of(picture, row) for picture, row in zip(pictures, inputs, strict=True)]
        table = self.table.drop_columns("id").append_column("id", pa.array(ids, pa.string()))
        return replace(self, table=table, inputs=dict(zip(ids, inputs, strict=True)))

    def cut(self, chosen: Flags, boxes: Boxes, zooms: Doubles) -> Self:
        """With a section in place of each `chosen` image. It is a picture of its own, with its own rows."""
        if not chosen.any():
            return self
        rows, sections = self.table.to_pylist(), {}
        for at in np.flatnonzero(chosen):
            row, (x0, y0, x1, y1) = rows[at], boxes[at].tolist()
            section = Section((x0, y0, x1, y1), float(zooms[at]), (row["height"], row["width"]))
            sections[picture := key_of(row["picture"], section)] = section
            row |= {"id": picture, "picture": picture, "height": y1 - y0, "width": x1 - x0}
        return replace(self, table=pa.Table.from_pylist(rows, self.table.schema), sections=sections)

    def without(self, reasons: Mapping[str, str]) -> Self:
        """The images whose ids are not in `reasons`. The files of the others join `skipped`."""
        unusable = pc.is_in(self.table["id"], pa.array(reasons, pa.string()))
        if not len(lost := self.table.filter(unusable)):
            return self
        why = {row["picture"]: reasons[row["id"]] for row in lost.to_pylist()}
        files = self.files.filter(pc.is_in(self.files["picture"], lost["picture"])).to_pylist()
        skipped = {**self.skipped, **{file["image"]: why[file["picture"]] for file in files}}
        return replace(self, table=self.table.filter(pc.invert(unusable)).combine_chunks(), skipped=skipped)

    def batch(self, positions: Indices) -> list[Image]:
        return [
            Image(
                id=row["id"],
                picture=row["picture"],
                location=Location(row["uri"]),
                digest=row["digest"],
                stamp=row["stamp"],
                size=(row["height"], row["width"]),
                reduced_size=(row["reduced_height"], row["reduced_width"]),
                max_side=self.max_side,
                boxes=self.boxes.get(row["id"]),
                inputs=self.inputs.get(row["id"], {}),
                section=self.sections.get(row["picture"]),
            )
            for row in self.table.take(positions).to_pylist()
        ]
