"""Whether the nodes can hold what is asked of them. Ray lets a request that none can meet wait for ever."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import ray

from uod_ray import activity
from uod_ray.errors import RunError

FIXED_SECONDS, SCALING_SECONDS = 90, 1800
"""How long a node that the cluster lacks is waited for: without an autoscaler, and with one."""
_BUSY_SECONDS = 6 * 3600
"""How long other work is waited for."""
GPU_ONLY = "uod-ray/gpu-only"
"""A node with this label set to `true` gets no work without a GPU, so that it can be scaled down."""
NO_CPU = "start a worker node, or give the head CPUs with `ray start --num-cpus`"


class Node(NamedTuple):
    id: str
    cpus: float
    gpus: float
    memory: float
    """In bytes."""
    is_scaled: bool = False
    """Whether it is one of an autoscaler's groups, so that others may join it."""
    is_gpu_only: bool = False


def living_nodes() -> list[Node]:
    return [
        Node(
            id=node["NodeID"],
            cpus=node["Resources"].get("CPU", 0),
            gpus=node["Resources"].get("GPU", 0),
            memory=node["Resources"].get("memory", 0),
            is_scaled="ray.io/node-group" in node["Labels"],
            is_gpu_only=node["Labels"].get(GPU_ONLY) == "true",
        )
        for node in ray.nodes()  # type: ignore[no-untyped-call]
        if node["Alive"]
    ]


@dataclass(frozen=True)
class Request:
    """What one worker reserves, beside its CPU."""

    memory: int
    gpus: float = 0

    def __str__(self) -> str:
        gpu = ", a share of a GPU" if self.gpus else ""
        return f"1 free CPU{gpu} and {self.memory / 2**30:.1f} GiB"

    @property
    def options(self) -> dict[str, Any]:
        """For Ray's `options`."""
        labels = None if self.gpus else {GPU_ONLY: "!true"}
        return {"memory": self.memory, "num_gpus": self.gpus, "label_selector": labels}

    def places(self, nodes: Sequence[Node]) -> list[Node]:
        """The nodes that could take it, whatever their memory."""
        return [
            node for node in nodes if node.cpus >= 1 and (node.gpus if self.gpus else not node.is_gpu_only)
        ]

    def fitted(self, nodes: Sequence[Node]) -> "Request":
        """Made so small that a node can meet it, if any has a CPU."""
        if places := self.places(nodes):
            return Request(min(self.memory, int(max(node.memory for node in places))), self.gpus)
        return Request(self.memory).fitted(nodes) if self.gpus else self


class Wait:
    """A wait for nodes, which is not counted as work, and has an end."""

    def __init__(self) -> None:
        self._since: dict[float, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def end(self) -> None:
        self._since = {}
        activity.wait_for(None)

    def for_turn(self, what: str) -> None:
        """The nodes have `what`, but it is in use or still starting."""
        self._go_on(what, _BUSY_SECONDS, "end the cluster's other work, or lower --entrypoint-num-cpus")

    def for_new_node(self, what: str, nodes: Sequence[Node], remedy: str) -> None:
        """The nodes lack `what`. Raises RunError once it has been long enough."""
        self._go_on(what, SCALING_SECONDS if any(node.is_scaled for node in nodes) else FIXED_SECONDS, remedy)

    def _go_on(self, what: str, patience: float, remedy: str) -> None:
        activity.wait_for(what)
        self._since = {patience: self._since.get(patience, time.monotonic())}  # another kind starts anew
        if time.monotonic() - self._since[patience] > patience:
            raise RunError(f"waited {patience:g} s in vain for {what}: {remedy}")
