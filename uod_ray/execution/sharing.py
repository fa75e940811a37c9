"""Arrays in Ray's object store, which each node holds once for all its processes."""

from typing import Any

import ray
from numpy.typing import NDArray

from uod_ray.execution.cluster import Cluster


class SharedArrays:
    """Moves `arrays` into the store, and empties the dict. The handle can be sent to tasks.

    They go one at a time, so that the caller never holds all of them twice.
    """

    def __init__(self, cluster: Cluster, arrays: dict[str, NDArray[Any]]) -> None:
        cluster.connect()
        self._references = {name: ray.put(arrays.pop(name)) for name in list(arrays)}

    def get(self) -> dict[str, NDArray[Any]]:
        """Read-only views, valid while Ray runs."""
        return dict(zip(self._references, ray.get(list(self._references.values())), strict=True))
