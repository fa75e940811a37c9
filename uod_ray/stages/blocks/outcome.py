"""All blocks' objects and edges by image, on the driver's disk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Indices
from uod_ray.objects.table import Edges, Objects
from uod_ray.store.columns import Row
from uod_ray.store.scratch import DiskMap

_OBJECT = np.dtype([("owners", "i8"), ("boxes", "i4", 4), ("scores", "f8"), ("groups", "i8")])
_EDGE = np.dtype([("edges", "i8", 2), ("weights", "f8")])


class Outcome:
    def __init__(self) -> None:
        self._objects, self._edges = DiskMap[int, bytes](), DiskMap[int, bytes]()
        self._firsts: list[NDArray[Any]] = []

    def add(self, block: Indices, row: Row) -> None:
        """The `row` that `SolveBlock` gave the images at the positions `block`."""
        objects = _records(_OBJECT, row | {"owners": block[row["owners"]]})
        edges = _records(_EDGE, row | {"edges": block[row["edges"]]})
        _keep(self._objects, objects["owners"], objects)
        _keep(self._edges, edges["edges"][:, 0], edges)
        self._firsts.append(objects[np.unique(objects["owners"], return_index=True)[1]])

    def firsts(self) -> Objects:
        """Each image's best object."""
        records = np.concatenate(self._firsts)
        return _as_objects(records[np.argsort(records["owners"])])

    def objects_of(self, positions: Indices) -> Objects:
        return _as_objects(_fetch(self._objects, positions, _OBJECT))

    def edges_of(self, positions: Indices) -> Edges:
        records = _fetch(self._edges, positions, _EDGE)
        return Edges(records["edges"], records["weights"])


def _records(kind: np.dtype[Any], columns: Mapping[str, Any]) -> NDArray[Any]:
    names = kind.names or ()
    records = np.empty(len(columns[names[0]]), kind)
    for name in names:
        records[name] = columns[name]
    return records


def _keep(kept: DiskMap[int, bytes], owners: Indices, records: NDArray[Any]) -> None:
    """Each owner's records stand together."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    parts = (part.tobytes() for part in np.split(records, starts)[1:])
    kept.add(zip(owners[starts].tolist(), parts, strict=True))


def _fetch(kept: DiskMap[int, bytes], positions: Indices, kind: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(b"".join(filter(None, kept.get(positions.tolist()))), kind)


def _as_objects(records: NDArray[Any]) -> Objects:
    return Objects.found(*(records[name].copy() for name in ("owners", "boxes", "scores", "groups")))
