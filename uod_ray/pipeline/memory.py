"""Will the driver hold the relaxation and the ensemble? Asked before any long stage."""

from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.methods.builtin import FOREGROUND_BOXES
from uod_ray.optimize.greedy import ensemble_bytes
from uod_ray.optimize.relaxation import relaxation_bytes

GIB = 2**30
_BASE_BYTES = GIB // 2
_GRAPH_BYTES_PER_TERM = 240
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Demand:
    """An upper estimate of a run's size."""

    images: int
    boxes: int
    """Per image."""
    neighbors: int
    entries: int
    relaxation_entries: int
    """0 without the relaxation."""

    @property
    def terms(self) -> int:
        return self._edges * min(self.relaxation_entries, self.entries, self.boxes**2)

    @property
    def bytes(self) -> int:
        """The driver's peak with the primal-dual solver."""
        pairs = min(self._edges, self.images * (self.images - 1) // 2)
        scores, regions = pairs * min(self.entries, self.boxes**2), self.images * self.boxes
        # The driver keeps its own copy of what it puts in Ray's object store for the tasks.
        ensemble = ensemble_bytes(scores, regions, tasks=0) + ensemble_bytes(scores, regions, tasks=2)
        return _BASE_BYTES + max(relaxation_bytes(scores, self.terms, regions), ensemble)

    @property
    def _edges(self) -> int:
        return self.images * min(self.neighbors, self.images - 1)


def demand_of(config: Config, images: int) -> Demand:
    entries, optimize = config.similarity.entries, config.optimize
    relaxation_entries = 0 if optimize.relaxation == "none" else optimize.relaxation_entries or entries
    boxes = FOREGROUND_BOXES if config.proposals.method == "foreground" else 1500
    neighbors = images if images < config.neighbors.all_pairs_below else config.neighbors.count
    return Demand(images, boxes, neighbors, entries, relaxation_entries)


def check(config: Config, images: int) -> str:
    """Raise InputError, with settings that would fit, if the run cannot. Else say what it needs."""
    demand, available = demand_of(config, images), config.cluster.driver_gib * GIB or _machine_bytes()
    has = f"{images} images need up to {demand.bytes / GIB:.1f} of the driver's {available / GIB:.1f} GiB"
    if demand.bytes > available:
        raise InputError(f"{has}: {_ways_to_fit(demand, available)}")
    if config.optimize.relaxation == "subgradient":
        graph = min(config.optimize.graph_gib * GIB, demand.terms * _GRAPH_BYTES_PER_TERM)
        if demand.bytes + graph > available:
            fitting = (available - demand.bytes) * 10 // GIB / 10
            raise InputError(
                f"{has}, and up to {graph / GIB:.1f} GiB more for max-flow: set optimize.graph_gib={fitting}"
            )
    return has


def _ways_to_fit(demand: Demand, available: float) -> str:
    ways = []
    for key, field in (("similarity.entries", "entries"), ("neighbors.count", "neighbors")):
        smaller = range(min(getattr(demand, field), 100_000), 0, -1)
        if value := next((v for v in smaller if replace(demand, **{field: v}).bytes <= available), None):
            ways.append(f"{key}={value}")
    if not ways:
        return "use a larger node, or lower both similarity.entries and neighbors.count"
    return f"use a larger node, or set optimize.relaxation=primal-dual with {' or '.join(ways)}"


def _machine_bytes() -> int:
    limits = [Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).exists()]
    return min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdigit())])
