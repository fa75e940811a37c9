"""The connection to Ray, made when the first stage has work to hand out."""

import ctypes
import os
import platform
import re
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, TypeVar
from unittest import mock

import ray
from ray._private import ray_constants
from ray.exceptions import AuthenticationError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
from threadpoolctl import threadpool_limits

from uod_ray.errors import InputError, RunError
from uod_ray.execution.embedded import embedded_ray, start_driver, usable_cpus
from uod_ray.opencv import cv2
from uod_ray.progress import say
from uod_ray.store.directory import Directory

Item = TypeVar("Item")
Result = TypeVar("Result")

TASK_RETRIES = 30
"""A dead node is noticed only after about 15 s, and uses up retries until then."""
_PROBE_SECONDS = 60
_WAITING_NOTICE_SECONDS = 120
_DRIVER_INSIDE = "the driver must run on a node, so use `ray job submit`, or give HEAD:6379 on a node"


def would_embed(address: str | None) -> bool:
    """Whether a job with this `--address` starts a private Ray."""
    return _address_of(address) == "local" and not ray.is_initialized()


def _address_of(address: str | None) -> str:
    return address or os.environ.get("RAY_ADDRESS") or "local"


class Cluster:
    """The caller's Ray, the cluster at an address, or else a private instance. Only ours is shut down."""

    def __init__(self, address: str | None, workers: int, directory: Directory) -> None:
        self.directory = directory
        self._address = _address_of(address)
        self._workers = workers
        self._connected = False
        self._stack = ExitStack()
        self.is_embedded = would_embed(address)

    def close(self) -> None:
        self._stack.close()

    def connect(self) -> None:
        if self._connected:
            return
        if self.is_embedded:
            self._stack.enter_context(embedded_ray(self._workers or usable_cpus()))
        else:
            if not ray.is_initialized():
                self._join()
            elif ray.util.client.ray.is_connected():  # type: ignore[no-untyped-call]
                raise InputError(f"cannot work through Ray Client (ray://): {_DRIVER_INSIDE}")
            self._check_nodes()
        self._connected = True

    def capacity(self, resource: str) -> float:
        """How much of a Ray resource the cluster's nodes have at this moment."""
        self.connect()
        return float(ray.cluster_resources().get(resource, 0))

    @cached_property
    def _gpu(self) -> str:
        probe = ray.remote(num_cpus=0, num_gpus=0.01, max_calls=1)(torch_device).remote()
        try:
            device = str(ray.get(probe, timeout=_PROBE_SECONDS))
        except RayError:  # the GPUs are busy, or a node was lost: each actor still checks its own
            ray.cancel(probe)
            return "cuda"
        if device == "cpu":
            say("Ray reports a GPU that this torch cannot use")
        return device

    def device(self) -> str:
        """Where a model will run: `cuda`, `mps` or `cpu`. Ray also counts cards that torch cannot drive."""
        return self._gpu if self.capacity("GPU") else "cpu"

    def has_gpu(self) -> bool:
        """Whether to ask for GPUs."""
        return self.device() != "cpu"

    def most_workers(self) -> int | None:
        """None where nodes may join."""
        return self._workers or (usable_cpus() if self.is_embedded else None)

    def run_tasks(
        self, function: Callable[[Any, Item], Result], shared: object, items: Sequence[Item], memory: int
    ) -> Iterator[tuple[Item, Result]]:
        """Call `function(shared, item)` in Ray tasks, and yield the results as they come.

        The arrays in `shared` are stored once per node. `memory` is what one task needs beside them.
        """
        if not items:
            return
        self.connect()
        task: Any = ray.remote(_call_on_one_thread).options(
            name=function.__name__, num_cpus=1, memory=memory, max_retries=TASK_RETRIES
        )
        reference, waiting = ray.put(shared), list(reversed(items))
        running: dict[Any, Item] = {}
        try:
            while waiting or running:
                while waiting and len(running) < (self._workers or len(items)):
                    item = waiting.pop()
                    running[task.remote(function, reference, item)] = item
                ready, _ = ray.wait(list(running), timeout=_WAITING_NOTICE_SECONDS)
                if not ready:
                    say(f"waiting for {len(running)} tasks, each of 1 CPU and {memory / 2**30:.1f} GiB")
                for done in ready:
                    with own_errors():
                        result = ray.get(done)
                    yield running.pop(done), result
        finally:
            if ray.is_initialized():
                for unfinished in running:
                    ray.cancel(unfinished, force=True)

    def _join(self) -> None:
        if self._address.startswith(("ray://", "http://", "https://")):
            raise self._cannot_join(_DRIVER_INSIDE)
        if "RAY_SCHEDULER_EVENTS" not in os.environ:
            # Waiting actors are how we ask for nodes. Once there can be no more, the autoscaler calls them an
            # error every 5 s. A job that really has no node to run on says so itself.
            self._stack.enter_context(mock.patch.object(ray_constants, "AUTOSCALER_EVENTS", 0))
        self._stack.callback(ray.shutdown)
        try:
            start_driver(address=self._address)
        except (ConnectionError, ValueError, RuntimeError, AuthenticationError) as error:
            raise self._cannot_join(_reason(error)) from None

    def _cannot_join(self, reason: str) -> InputError:
        return InputError(f"cannot join the Ray cluster at {self._address}: {reason}")

    def _check_nodes(self) -> None:
        """Fail now if a node is blind to the run directory. Actors check those that join later."""
        check = ray.remote(num_cpus=0, max_retries=0)(check_node)
        probes = [
            check.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False))
            for node in ray.nodes()  # type: ignore[no-untyped-call]
            if node["Alive"] and node["Resources"].get("CPU")
        ]
        answers = [probe.remote(self.directory) for probe in probes]
        for answer in (
            ray.wait(answers, num_returns=len(answers), timeout=_PROBE_SECONDS)[0] if answers else ()
        ):
            try:
                with own_errors():
                    ray.get(answer)
            except RayTaskError:
                raise
            except RayError:
                continue  # a node that has just died is given no work


def node_name() -> str:
    """This worker's node, as `ray list nodes` and `kubectl get pods` know it."""
    return f"{socket.gethostname()} ({ray.get_runtime_context().get_node_id()[:12]})"


def torch_device() -> str:
    """`cuda` or `mps` if Ray has given this worker a share of a GPU that torch can compute on, else `cpu`."""
    if not (ray.is_initialized() and ray.get_gpu_ids()):
        return "cpu"
    import torch

    device = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:  # a card that is too old for this torch counts as available, and fails at its first operation
        return device if torch.ones(1, device=device).sum() else "cpu"
    except RuntimeError:
        return "cpu"


def check_node(directory: Directory) -> str:
    """Return this node's name, once it has shown that it sees the driver's run directory."""
    try:
        if directory.is_visible():
            return node_name()
        reason = "put it on a file system that all nodes mount, or under s3://"
    except (InputError, RunError, OSError) as error:
        reason = str(error)
    raise RunError(f"node {node_name()} cannot see the run directory {directory.location}: {reason}")


def use_one_thread() -> None:
    """A worker has one CPU, and a product's rounding depends on how many threads share it."""
    threadpool_limits(1)
    cv2.setNumThreads(1)


def keep_freed_memory() -> None:
    """Have glibc reuse large temporary arrays. Fetching their pages anew costs up to a tenth of the time."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, libc = -1, -3, ctypes.CDLL(None)  # as in malloc.h
        libc.mallopt(mmap_threshold, 32 * 2**20)
        libc.mallopt(trim_threshold, 256 * 2**20)


@contextmanager
def own_errors() -> Iterator[None]:
    """Raise a worker's InputError or RunError as itself, without Ray's traceback in its message."""
    try:
        yield
    except RayTaskError as error:
        if isinstance(error.cause, InputError | RunError):
            raise error.cause from None
        raise


def _reason(error: Exception) -> str:
    """One line from Ray's several."""
    if len(versions := re.findall(r"Ray: (\S+)\s+Python: (\S+)", str(error))) == 2:
        theirs, ours = (f"Ray {ray_version} on Python {python}" for ray_version, python in versions)
        return f"it runs {theirs}, and this is {ours}: install the same versions on every node"
    return str(error).strip().partition("\n")[0]


def _call_on_one_thread(function: Callable[[Any, Item], Result], shared: object, item: Item) -> Result:
    use_one_thread()
    return function(shared, item)
