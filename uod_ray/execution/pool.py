"""A pool of Ray actors that grows with the cluster, and outlives slow and dying workers."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import ray
from ray.exceptions import OutOfMemoryError, RayActorError

from uod_ray.errors import RunError
from uod_ray.execution.cluster import Cluster, check_node, own_errors, use_one_thread
from uod_ray.execution.schedule import Attempt, Schedule
from uod_ray.progress import Progress, say
from uod_ray.store.directory import Directory

Item = TypeVar("Item")
Result = TypeVar("Result")

_GPU_SHARE = 0.25
"""Decoding and proposals stay on the CPU, so it takes several actors to keep a GPU busy."""
_USUAL_SHARE = 0.5
"""Of `cluster.worker_gib`. The rest is room for a huge image, which not all workers meet at once."""
_DRIVER_GIB = 1.0
_FAILED_STARTS = 20
_WAITING_NOTICE_SECONDS = 60


def workers_that_fit(free_gib: float, worker_gib: float) -> int:
    return max(1, int((free_gib - _DRIVER_GIB) / (worker_gib * _USUAL_SHARE)))


class Worker:
    """Runs whatever it is sent. Models and descriptors stay loaded in its process between calls."""

    _modules = 0

    def greet(self, directory: Directory) -> str:
        return check_node(directory)

    def run(self, work: Callable[[Item], Result], item: Item) -> Result:
        if len(sys.modules) != self._modules:  # an import may have loaded another BLAS
            self._modules = len(sys.modules)
            use_one_thread()
        return work(item)


@dataclass
class _Call:
    actor: Any
    attempt: Attempt | None
    """None while the actor is asked to greet."""


class Pool:
    """Actors are started only once there is work, and hold their CPUs until the pool is closed."""

    def __init__(self, cluster: Cluster, name: str, gib: float, wants_gpu: bool = False) -> None:
        self._cluster, self._name, self._gib, self._wants_gpu = cluster, name, gib, wants_gpu
        self._idle: list[Any] = []
        self._calls: dict[Any, _Call] = {}
        self._nodes: dict[Any, str] = {}
        self._failed_starts = 0
        self._last_news = time.monotonic()
        self.done_by_node: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if ray.is_initialized():
            for actor in [*self._idle, *(call.actor for call in self._calls.values())]:
                ray.kill(actor)

    def map(
        self,
        label: str,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        weight: Callable[[Item], int] = lambda _: 1,
    ) -> Iterator[tuple[Item, Result | None]]:
        """Yield each item with `work(item)` as it finishes, or with None if it keeps crashing its worker.

        `work` must be safe to repeat. An exception in it ends the step at once.
        """
        if items:
            with Progress(label, sum(map(weight, items))) as progress:
                for (position,), result in self.run(work, Schedule(len(items)), lambda at: items[at[0]]):
                    progress.advance(weight(items[position]))
                    yield items[position], result

    def run(
        self,
        work: Callable[[Item], Result],
        schedule: Schedule,
        batch_of: Callable[[range], Item],
        count_of: Callable[[Result], int] = lambda _: 1,
    ) -> Iterator[tuple[range, Result | None]]:
        """As `map`, for the batches of a schedule. Yields the positions that a result covers.

        A worker may stop early: `count_of` tells how many items it did, and the rest are handed out again.
        """
        self._cluster.connect()
        shared = ray.put(work)  # its arrays are then stored once per node
        while schedule.unfinished:
            self._grow(schedule.demand(self._running()))
            workers = len(self._idle) + len(self._calls)
            while self._idle and (batch := schedule.take(self._running(), workers)):
                actor = self._idle.pop()
                reference = actor.run.remote(shared, batch_of(batch))
                self._calls[reference] = _Call(actor, (batch, time.monotonic()))
            for call, alive, result in self._answers():
                if not call.attempt:
                    continue
                self._call_off(call.attempt[0])
                if alive:
                    self.done_by_node[self._nodes[call.actor]] += 1
                    yield schedule.finish(call.attempt, count_of(result)), result
                elif given_up := schedule.crash(call.attempt):
                    yield given_up, None

    def _running(self) -> list[Attempt]:
        return [call.attempt for call in self._calls.values() if call.attempt]

    @cached_property
    def _most_actors(self) -> int | None:
        """None where nodes may join. On one machine, as many as its CPUs and its free memory allow."""
        most = self._cluster.most_workers()
        if not (most and self._cluster.is_embedded):
            return most
        free = sum(self._cluster.capacity(kind) for kind in ("memory", "object_store_memory")) / 2**30
        fitting = workers_that_fit(free, self._gib)
        if fitting < most:
            say(
                f"{free:.1f} GiB of free memory limit the workers to {fitting} of {most} (cluster.worker_gib)"
            )
        return min(fitting, most)

    def _grow(self, wanted: int) -> None:
        """Ask for more actors than fit: those that wait make the autoscaler add nodes, and then take them."""
        size = len(self._idle) + len(self._calls)
        wanted = min(wanted, self._most_actors or wanted)
        waiting = sum(call.actor not in self._nodes for call in self._calls.values())
        if size >= wanted or waiting > size - waiting:
            return
        wanted = min(wanted, max(int(self._cluster.capacity("CPU")), 2 * (size - waiting)) + 1)
        memory = 0 if self._cluster.is_embedded else self._gib * 2**30  # `_most_actors` has counted it
        gpus = _GPU_SHARE if self._wants_gpu and self._cluster.has_gpu() else 0
        actor_class: Any = ray.remote(type(self._name, (Worker,), {})).options(
            num_cpus=1, num_gpus=gpus, memory=int(memory), scheduling_strategy="SPREAD"
        )
        for _ in range(wanted - size):
            self._greet(actor_class.remote())

    def _greet(self, actor: Any) -> None:
        self._calls[actor.greet.remote(self._cluster.directory)] = _Call(actor, None)

    def _call_off(self, batch: range) -> None:
        """Drop the other attempts at a batch that has ended."""
        for reference, call in list(self._calls.items()):
            if call.attempt and call.attempt[0] == batch:
                ray.kill(self._calls.pop(reference).actor)

    def _answers(self) -> Iterator[tuple[_Call, bool, Any]]:
        """Wait a moment for a call to end, and yield it with whether its actor lives, and its result."""
        ready, _ = ray.wait(list(self._calls), timeout=1)
        if not ready and not any(call.actor in self._nodes for call in self._calls.values()):
            self._tell_of_waiting()
        for reference in ready:
            call = self._calls.pop(reference)
            self._last_news = time.monotonic()
            try:
                with own_errors():
                    result = ray.get(reference)
            except (RayActorError, OutOfMemoryError) as error:
                self._bury(call, error)
                yield call, False, None
                continue
            self._idle.append(call.actor)
            if call.attempt is None:
                self._nodes[call.actor], self._failed_starts = result, 0
            yield call, True, result

    def _bury(self, call: _Call, error: Exception) -> None:
        ray.kill(call.actor)
        if node := self._nodes.pop(call.actor, None):
            say(f"lost a worker on node {node}")
        else:
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS:
                raise RunError(f"workers keep dying as they start: {' '.join(str(error).split())}")
        # Its whole node may be gone. An item must not be blamed for workers that were dead already.
        while self._idle:
            self._greet(self._idle.pop())

    def _tell_of_waiting(self) -> None:
        if time.monotonic() - self._last_news > _WAITING_NOTICE_SECONDS:
            self._last_news = time.monotonic()
            say(f"waiting for a node with 1 free CPU and {self._gib:g} GiB (cluster.worker_gib)")
