"""A pool of Ray actors that grows with the cluster, and outlives slow and dying workers."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import ray
from ray.exceptions import RayTaskError

from uod_ray.errors import RunError
from uod_ray.execution.calls import LOST, count_lost_worker, loss_reason, own_errors, use_one_thread
from uod_ray.execution.cluster import Cluster, check_node, has_gpu_share
from uod_ray.execution.faults import FullGpu, is_full_gpu, is_out_of_memory, is_own_exit
from uod_ray.execution.placement import NO_CPU, Request, Wait
from uod_ray.execution.schedule import Attempt, Schedule
from uod_ray.execution.usage import Usage, measured
from uod_ray.progress import Progress, say, warn
from uod_ray.store.directory import Directory

Item = TypeVar("Item")
Result = TypeVar("Result")

_GPU_SHARE = 0.25
"""Decoding and proposals stay on the CPU, so it takes several actors to keep a GPU busy."""
_USUAL_SHARE = 0.5
"""Of `cluster.worker_gib`. The rest is room for a huge image, which not all workers meet at once."""
_DRIVER_GIB = 1.0
_FAILED_STARTS = 20


def workers_that_fit(free_gib: float, worker_gib: float) -> int:
    return max(1, int((free_gib - _DRIVER_GIB) / (worker_gib * _USUAL_SHARE)))


class _Home(NamedTuple):
    node: str
    pid: int


class Worker:
    """Runs whatever it is sent. Models and descriptors stay loaded in its process between calls."""

    _modules = 0

    def greet(self, directory: Directory) -> tuple[_Home, Usage]:
        if not has_gpu_share():  # it would still see the GPUs, and torch's optimisers would open one
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        return measured(lambda: _Home(check_node(directory), os.getpid()))

    def run(self, work: Callable[[Item], Result], item: Item) -> tuple[Result, Usage]:
        if len(sys.modules) != self._modules:  # an import may have loaded another BLAS
            self._modules = len(sys.modules)
            use_one_thread()
        try:
            return measured(lambda: work(item))
        except SystemExit as stop:
            if is_own_exit(stop):
                raise RunError(f"a worker was told to exit: {stop!r}") from None
            raise
        except RuntimeError as error:
            if is_full_gpu(error) and has_gpu_share():
                raise FullGpu(str(error).partition("\n")[0][:200]) from None
            if is_out_of_memory(error) and not isinstance(error, RunError):
                raise MemoryError from None
            raise


@dataclass
class _Call:
    actor: Any
    attempt: Attempt | None
    """None while the actor is asked to greet."""


class Pool:
    """Actors are started only once there is work, and hold their CPUs until the pool is closed."""

    def __init__(self, cluster: Cluster, name: str, gib: float, wants_gpu: bool = False) -> None:
        self._cluster, self._name, self._gib = cluster, name, gib
        self._gpu_share = _GPU_SHARE if wants_gpu else 0
        self._asked: Request | None = None
        self._idle: list[Any] = []
        self._calls: dict[Any, _Call] = {}
        self._homes: dict[Any, _Home] = {}
        self._failed_starts = 0
        self.done_by_node: Counter[str] = Counter()
        self.last_crash = ""
        """What is known of why the latest lost worker died."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if ray.is_initialized():
            for actor in [*self._idle, *(call.actor for call in self._calls.values())]:
                ray.kill(actor)
        self._idle, self._calls, self._homes = [], {}, {}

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
                outcomes = self.run(label, work, Schedule(len(items)), lambda at: items[at[0]])
                for (position,), result in outcomes:
                    progress.advance(weight(items[position]))
                    yield items[position], result

    def run(
        self,
        label: str,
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
        with Wait() as wait:
            while schedule.unfinished:
                self._grow(schedule.demand(self._running()))
                workers = len(self._idle) + len(self._calls)
                while self._idle and (batch := schedule.take(self._running(), workers)):
                    actor = self._idle.pop()
                    task = actor.run.options(name=f"{self._name}.{label}")
                    self._calls[task.remote(shared, batch_of(batch))] = _Call(
                        actor, (batch, time.monotonic())
                    )
                if self._homes:
                    wait.end()
                else:
                    self._await_first(wait)
                for call, alive, result in self._answers(schedule):
                    if not call.attempt:
                        continue
                    self._call_off(call.attempt[0])
                    if alive:
                        self.done_by_node[self._homes[call.actor].node] += 1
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
        waiting = sum(call.actor not in self._homes for call in self._calls.values())
        if size >= wanted or waiting > size - waiting:
            return
        wanted = min(wanted, max(int(self._cluster.capacity("CPU")), 2 * (size - waiting)) + 1)
        request = self._request()
        if request != self._asked and 0 < request.memory < int(self._gib * 2**30):
            has = f"{request.memory / 2**30:.1f} GiB"
            say(f"no node has {self._gib:g} GiB for a worker (cluster.worker_gib), so each asks for {has}")
        self._asked = request
        actor_class: Any = ray.remote(type(self._name, (Worker,), {})).options(
            num_cpus=1, scheduling_strategy="SPREAD", **request.options
        )
        for _ in range(wanted - size):
            self._greet(actor_class.remote())

    def _request(self) -> Request:
        memory = 0 if self._cluster.is_embedded else self._gib * 2**30  # `_most_actors` has counted it
        gpus = self._gpu_share if self._gpu_share and self._cluster.has_gpu() else 0
        return Request(int(memory), gpus).fitted(self._cluster.nodes())

    def _await_first(self, wait: Wait) -> None:
        """While no actor has started. The nodes that they were meant for may have gone."""
        request, nodes = self._request(), self._cluster.nodes()
        if request != self._asked:
            self.close()
        elif self._cluster.is_embedded:
            wait.for_turn("a worker to start")
        elif request.places(nodes):
            wait.for_turn(f"a node with {request} (cluster.worker_gib)")
        else:
            wait.for_new_node(f"a node with {request}", nodes, NO_CPU)

    def _greet(self, actor: Any) -> None:
        self._calls[actor.greet.remote(self._cluster.directory)] = _Call(actor, None)

    def _call_off(self, batch: range) -> None:
        """Drop the other attempts at a batch that has ended."""
        for reference, call in list(self._calls.items()):
            if call.attempt and call.attempt[0] == batch:
                ray.kill(self._calls.pop(reference).actor)
                del self._homes[call.actor]

    def _answers(self, schedule: Schedule) -> Iterator[tuple[_Call, bool, Any]]:
        """Wait a moment for a call to end, and yield it with whether its actor lives, and its result."""
        for reference in ray.wait(list(self._calls), timeout=1)[0] if self._calls else ():
            try:
                with own_errors():
                    result, usage = ray.get(reference)
            except LOST as error:
                self._bury(call := self._calls.pop(reference), error)
                yield call, False, None
            except RayTaskError as error:
                if not isinstance(error.cause, FullGpu):
                    raise
                self._make_room_on_gpu(schedule, error.cause)
            else:
                self._cluster.usage += usage
                self._idle.append((call := self._calls.pop(reference)).actor)
                if call.attempt is None:
                    self._homes[call.actor], self._failed_starts = result, 0
                yield call, True, result

    def _make_room_on_gpu(self, schedule: Schedule, cause: FullGpu) -> None:
        """Start again with a GPU for each actor, and if that is not enough, on the CPUs."""
        for batch, _ in self._running():
            schedule.give_back(batch)
        shared = len(self._homes) > 1 and self._gpu_share < 1
        self.close()
        self._gpu_share = 1 if shared else 0
        if shared:
            say(f"a GPU is full, so each worker now takes a whole one: {cause}")
        else:
            warn(f"a GPU is full, so the model runs on the CPUs, which is slower: {cause}")

    def _bury(self, call: _Call, error: Exception) -> None:
        ray.kill(call.actor)
        if home := self._homes.pop(call.actor, None):
            count_lost_worker()
            self.last_crash = self._cluster.last_words(home.pid) or loss_reason(error)
            say(f"lost a worker on node {home.node}: {self.last_crash}")
        else:
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS:
                raise RunError(f"workers keep dying as they start: {' '.join(str(error).split())}")
        # Its whole node may be gone. An item must not be blamed for workers that were dead already.
        while self._idle:
            self._greet(self._idle.pop())
