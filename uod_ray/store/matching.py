"""What matching left in a finished run's shards, read by the images' names. Nothing is written."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from uod_ray.arrays import Boxes, Indices
from uod_ray.errors import InputError
from uod_ray.store.columns import flat
from uod_ray.store.index import SHARD
from uod_ray.store.location import Location
from uod_ray.store.rows import KEY, RowReader
from uod_ray.store.scores import IDS
from uod_ray.store.shards import DamagedShard, Shards

_OPEN_SCORE_SHARDS, _KEPT_IMAGES = 64, 4096


class StoredMatching:
    """Images go by their position among the run's sorted ids, which copies of a picture share."""

    def __init__(self, run: Location, manifest: Mapping[str, Any]) -> None:
        self._run, self._manifest, self._reader = run, manifest, RowReader()
        self._boxes_at = lru_cache(_KEPT_IMAGES)(self._read_boxes)
        self._score_shard = lru_cache(_OPEN_SCORE_SHARDS)(self._read_score_shard)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the caches, so that a run can be sent to another process."""
        return StoredMatching, (self._run, self._manifest)

    def proposals(self, image: str) -> Boxes:
        return self._boxes_at(self._position(image)).copy()

    def is_matched(self, a: str, b: str) -> bool:
        """Whether either is a candidate neighbour of the other."""
        i, j = self._position(a), self._position(b)
        return j in self._neighbors[i] or i in self._neighbors[j]

    def scores(self, a: str, b: str) -> csr_array:
        i, j = self._position(a), self._position(b)
        shape = len(self._boxes_at(i)), len(self._boxes_at(j))
        # The folder may also have pairs that only another job matched.
        if not self.is_matched(a, b):
            return csr_array(shape, dtype=np.float32)
        rows, columns, scores = self._pair(min(i, j), max(i, j))
        if self._manifest["config"]["similarity"]["normalize"]:
            scores = scores / np.float32(shape[0] * shape[1])
        return csr_array((scores, (rows, columns) if i < j else (columns, rows)), shape)

    def candidates(self) -> pa.Table:
        """`image, neighbor`: each picture's candidate neighbours by their first names, nearest first."""
        positions = self._names["position"].to_numpy()
        firsts = self._names["image"].take(np.unique(positions, return_index=True)[1])
        own = np.repeat(np.arange(len(firsts)), self._neighbors.shape[1])
        return pa.table({"image": firsts.take(own), "neighbor": firsts.take(self._neighbors.ravel())})

    def _position(self, image: str) -> int:
        if image not in self._positions:
            raise InputError(
                f"{self._run} has not matched an image {image!r}: its names are those of `run.images`, "
                f"such as {min(self._positions)!r}"
            )
        return self._positions[image]

    @cached_property
    def _names(self) -> pa.Table:
        with self._reading(IDS) as shards:
            return shards.read_table(IDS).sort_by("image")

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(self._names["image"].to_pylist(), self._names["position"].to_pylist(), strict=True))

    @cached_property
    def _ids(self) -> pa.Array:
        """By position."""
        return pc.unique(self._names.sort_by("position")["id"])

    @cached_property
    def _neighbors(self) -> Indices:
        with self._reading("neighbors") as shards:
            blocks = [shards.read_table(name) for name in sorted(shards.names(), key=lambda n: (len(n), n))]
        if sum(map(len, blocks)) != len(self._ids):
            raise self._lacks("neighbors")
        return flat(pa.concat_tables(blocks)["neighbors"])[0].reshape(len(self._ids), -1)

    @cached_property
    def _proposal_shards(self) -> dict[str, str]:
        """By id."""
        with self._reading("proposals") as shards:
            return {
                key: name
                for table in _contents(shards, [KEY])
                for key, name in zip(table[KEY].to_pylist(), table[SHARD].to_pylist(), strict=True)
            }

    def _read_boxes(self, position: int) -> Boxes:
        if (id := self._ids[position].as_py()) not in self._proposal_shards:
            raise self._lacks("proposals")
        with self._reading("proposals") as shards:
            boxes: Boxes = self._reader.read(shards, self._proposal_shards[id], id, ["full_boxes"])[
                "full_boxes"
            ]
        return boxes

    @cached_property
    def _stored_pairs(self) -> tuple[Indices, pa.Array]:
        """The sorted codes of the pairs in the similarity shards, and the shard of each."""
        with self._reading("similarity") as shards:
            pieces = [
                pa.table({"code": self._codes(table), SHARD: table[SHARD].dictionary_encode()})
                for table in _contents(shards, ["a", "b"])
            ]
        if not pieces:
            raise self._lacks("similarity")
        pairs = pa.concat_tables(pieces).combine_chunks().sort_by("code")
        return pairs["code"].to_numpy(), pairs[SHARD]

    def _pair(self, i: int, j: int) -> list[np.ndarray]:
        """The stored `rows`, `columns` and `scores` of the positions i < j."""
        codes, names = self._stored_pairs
        code = i * len(self._ids) + j
        at = int(np.searchsorted(codes, code))
        if at == len(codes) or codes[at] != code:
            raise self._lacks("similarity")
        table, own_codes = self._score_shard(names[at].as_py())
        row = int(np.argmax(own_codes == code))
        return [table[name][row].values.to_numpy() for name in ("rows", "columns", "scores")]

    def _read_score_shard(self, name: str) -> tuple[pa.Table, Indices]:
        with self._reading("similarity") as shards:
            table = shards.read_table(name)
        return table, self._codes(table)

    def _codes(self, pairs: pa.Table) -> Indices:
        """A number for each row's images `a` and `b`; -1 if either is not the run's."""
        a, b = (
            pc.index_in(pairs[side], self._ids).fill_null(-1).to_numpy().astype(np.int64) for side in "ab"
        )
        return np.where((a >= 0) & (b >= 0), a * len(self._ids) + b, -1)

    @contextmanager
    def _reading(self, step: str) -> Iterator[Shards]:
        if (command := self._manifest["command"]) != "discover":
            raise InputError(f"{self._run} is a run of {command}, which has no proposals and no scores")
        if self._manifest.get("blocks") and step not in self._manifest["shards"]:
            raise InputError(
                f"{self._run} was solved in blocks, which keep no scores: set optimize.block_images=0"
            )
        if (relative := self._manifest.get("shards", {}).get(step)) is None:
            raise InputError(
                f"{self._run} does not record where its shards are: repeat the command that made it"
            )
        folder = self._run
        for part in relative.split("/"):  # an object store knows no `..`
            folder = Location(folder.uri.rpartition("/")[0]) if part == ".." else folder / part
        try:
            yield Shards(folder)
        except DamagedShard:
            raise self._lacks(step) from None

    def _lacks(self, step: str) -> InputError:
        relative = self._manifest["shards"][step]
        shared = "keep a sweep's runs in its folder, or " if relative.startswith("..") else ""
        return InputError(
            f"{self._run} lacks shards of {relative}, or they are damaged: {shared}repeat the command that "
            "made it"
        )


def _contents(shards: Shards, columns: Sequence[str]) -> Iterator[pa.Table]:
    """`SHARD` and small `columns`, for every sound shard. Unlike `Index.scan`, it mends nothing."""
    listing = shards.folder.children()
    unseen = set(shards.names(listing))
    indexes = replace(shards, suffix=".index")
    for name in indexes.names(listing):
        if (table := indexes.find_table(name, [SHARD, *columns])) is not None:
            table = table.filter(pc.is_in(table[SHARD], pa.array(unseen, pa.string())))
            unseen.difference_update(pc.unique(table[SHARD]).to_pylist())
            yield table
    for name in sorted(unseen):
        if (table := shards.find_table(name, columns)) is not None:
            yield table.append_column(SHARD, pa.repeat(name, len(table)))
