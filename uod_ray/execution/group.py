"""A fixed group of Ray actors that each hold some state, and are called together."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, Generic, Self, TypeVar

import numpy as np
import ray
from ray.exceptions import GetTimeoutError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from uod_ray.execution.calls import LOST, count_lost_worker, own_errors, use_one_thread
from uod_ray.execution.cluster import Cluster, check_node, keep_freed_memory
from uod_ray.execution.placement import Request, Wait, living_nodes
from uod_ray.execution.usage import Usage, measured
from uod_ray.store.directory import Directory

State = TypeVar("State")
Result = TypeVar("Result")

_CPU_TOKEN = 0.01
"""All members must run at once, on however few CPUs. Asking for any keeps them off nodes that have none."""
_MEMORY_SHARE = 0.5
"""A member that is sent to a node waits for it, so only this much of a node is counted on."""
_POLL_SECONDS = 2


class MemberLost(Exception):
    """An actor or its node died, and the group is of no more use. The message is Ray's reason."""


def _places(count: int, memory: int) -> list[dict[str, Any]]:
    """Each member's options: the nodes in turn, as far as their memory goes.

    The rest go anywhere, and so ask for more nodes. Ray's own SPREAD passes over a node whose CPUs the last
    stage's actors are still giving up.
    """
    nodes = Request(memory).places(living_nodes())
    places = [
        {"memory": memory, "scheduling_strategy": NodeAffinitySchedulingStrategy(node.id, soft=True)}
        for turn in range(1, count + 1)
        for node in nodes
        if turn * memory <= node.memory * _MEMORY_SHARE
    ]
    anywhere = {"scheduling_strategy": "SPREAD", **Request(memory).options}
    return [*places, *[anywhere] * count][:count]


class SolverActor:
    """Holds one member's state between calls."""

    def start(self, directory: Directory, make: Callable[[], Any]) -> tuple[tuple[str, float], Usage]:
        """Returns the node's name and its CPUs."""
        name, own = check_node(directory), ray.get_runtime_context().get_node_id()
        use_one_thread()
        keep_freed_memory()
        self._state, usage = measured(make)
        return (name, sum(node.cpus for node in living_nodes() if node.id == own)), usage

    def call(self, function: Callable[..., Result], *arguments: Any) -> tuple[Result, Usage]:
        return measured(lambda: function(self._state, *arguments))


class ActorGroup(Generic[State]):
    """One actor for each of `makers`, which make the states.

    Each reserves `memory` bytes. At most `workers` compute at a time, unless that is 0.
    """

    def __init__(
        self, cluster: Cluster, makers: Sequence[Callable[[], State]], memory: int, workers: int
    ) -> None:
        self._cluster, self._makers, self._memory = cluster, makers, memory
        self._workers = workers
        self._actors: list[Any] = []
        self.nodes: list[str] = []
        """The name of each member's node."""
        self.threads = 1
        """How many CPUs there are for each member."""

    def __enter__(self) -> Self:
        self._cluster.connect()
        actor_class: Any = ray.remote(SolverActor)
        # On one machine there is no choice of node, and the job's first estimate has counted them all.
        memory = self._memory = 0 if self._cluster.is_embedded else self._memory
        # The calls are many and short, so Ray keeps no record of them.
        options = {"num_cpus": _CPU_TOKEN, "enable_task_events": False}
        self._actors = [
            actor_class.options(**options, **place).remote() for place in _places(len(self._makers), memory)
        ]
        try:
            members, directory = zip(self._actors, self._makers, strict=True), self._cluster.directory
            homes = list(self._in_order(actor.start.remote(directory, make) for actor, make in members))
        except BaseException:
            self.__exit__()
            raise
        self.nodes = [node for node, _ in homes]
        threads = [int(cpus) // members for (_, cpus), members in Counter(homes).items()]
        self.threads = max(1, min(*threads, self._workers // len(homes) if self._workers else max(threads)))
        return self

    def __exit__(self, *_: object) -> None:
        if ray.is_initialized():
            for actor in self._actors:
                ray.kill(actor)

    def map(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        """Yield `function(state, *arguments)` of each member, in their order. Raises MemberLost.

        Arrays among the arguments travel to each node once, and are read-only there.
        """
        shared = [ray.put(value) if isinstance(value, np.ndarray) else value for value in arguments]
        return self._in_order(actor.call.remote(function, *shared) for actor in self._actors)

    def _in_order(self, unsent: Iterator[Any]) -> Iterator[Any]:
        calls = deque(islice(unsent, self._workers or None))
        while calls:
            result = self._result_of(calls.popleft())
            calls.extend(islice(unsent, 1))
            yield result

    def _result_of(self, call: Any) -> Any:
        with Wait() as wait:
            while True:
                try:
                    with own_errors():
                        result, usage = ray.get(call, timeout=_POLL_SECONDS)
                except GetTimeoutError:
                    self._check_room(wait)
                except LOST as error:
                    count_lost_worker()
                    raise MemberLost(" ".join(str(error).split())) from None
                else:
                    self._cluster.usage += usage
                    return result

    def _check_room(self, wait: Wait) -> None:
        """All members must be held at once, so they cannot do with less."""
        nodes, count = self._cluster.nodes(), len(self._actors)
        room = sum(node.memory // max(self._memory, 1) for node in Request(self._memory).places(nodes))
        if self.nodes or room >= count:
            wait.end()
        else:
            wait.for_new_node(
                f"nodes that hold {count} actors of {self._memory / 2**30:.1f} GiB",
                nodes,
                "add nodes, or lower similarity.entries or neighbors.count",
            )
