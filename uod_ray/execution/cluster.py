"""The connection to Ray, made when the first stage has work to hand out."""

import ctypes
import json
import os
import platform
import re
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import ray
from ray.exceptions import (
    AuthenticationError,
    RayError,
    RayTaskError,
)
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from uod_ray import activity
from uod_ray.errors import InputError, RunError
from uod_ray.execution.calls import own_errors
from uod_ray.execution.embedded import counts_a_gpu, embedded_ray, start_driver, usable_cpus
from uod_ray.execution.metrics import publishing_metrics
from uod_ray.execution.placement import Node, living_nodes
from uod_ray.execution.tasks import Tasks
from uod_ray.execution.usage import Usage
from uod_ray.models.runtimes import CPU, Device, usable_gpu
from uod_ray.progress import say
from uod_ray.store.directory import Directory

Item = TypeVar("Item")
Result = TypeVar("Result")

_PROBE_SECONDS = 60
_LAST_WORDS_CHARACTERS = 400
_DRIVER_INSIDE = "the driver must run on a node, so use `ray job submit`, or give HEAD:6379 on a node"


def would_embed(address: str | None) -> bool:
    """Whether a job with this `--address` starts a private Ray."""
    return _address_of(address) == "local" and not ray.is_initialized()


def submission_id() -> str | None:
    """The name under which `ray job submit` runs this process, if it does."""
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    name: str | None = job.get("metadata", {}).get("job_submission_id")
    return name


def _address_of(address: str | None) -> str:
    return address or os.environ.get("RAY_ADDRESS") or "local"


class Cluster:
    """The caller's Ray, the cluster at an address, or else a private instance. Only ours is shut down."""

    def __init__(self, address: str | None, workers: int, directory: Directory) -> None:
        self.directory = directory
        self._address = _address_of(address)
        self.workers = workers
        self._connected = False
        self._stack = ExitStack()
        self._logs: Path | None = None
        self.is_embedded = would_embed(address)
        self.ray_job_id: str | None = None
        self.usage = Usage()
        """Of all calls that workers have answered."""

    def close(self) -> None:
        self._stack.close()

    def connect(self) -> None:
        if self._connected:
            return
        if self.is_embedded:
            with activity.waiting_for("Ray to start"):
                self._logs = self._stack.enter_context(embedded_ray(self.workers or usable_cpus()))
        else:
            if not ray.is_initialized():
                with activity.waiting_for(f"the Ray cluster at {self._address}"):
                    self._join()
            elif ray.util.client.ray.is_connected():  # type: ignore[no-untyped-call]
                raise InputError(f"cannot work through Ray Client (ray://): {_DRIVER_INSIDE}")
            self._stack.enter_context(publishing_metrics())
            with activity.waiting_for("the nodes to answer"):
                self._check_nodes()
        self._connected, self.ray_job_id = True, ray.get_runtime_context().get_job_id()

    def nodes(self) -> list[Node]:
        """Those that are alive at this moment."""
        self.connect()
        return living_nodes()

    def last_words(self, pid: int) -> str:
        """What a dead worker of the private Ray wrote to its standard error. A cluster shows that itself."""
        files = self._logs.glob(f"worker-*-{pid}.err") if self._logs else ()
        lines = [line for file in files for line in file.read_text(errors="replace").splitlines()]
        lines = [line for line in lines if not line.startswith((":", "Extension modules"))]
        # Python's account of a fatal signal starts with the innermost call.
        fatal = [at for at, line in enumerate(lines) if line.startswith("Fatal Python error")]
        text = " ".join(" ".join(lines[max(fatal, default=0) :]).split())
        return text[:_LAST_WORDS_CHARACTERS] if fatal else text[-_LAST_WORDS_CHARACTERS:]

    def capacity(self, resource: str) -> float:
        """How much of a Ray resource the cluster's nodes have at this moment."""
        self.connect()
        return float(ray.cluster_resources().get(resource, 0))

    @cached_property
    def _gpu(self) -> Device:
        probe = ray.remote(num_cpus=0, num_gpus=0.01, max_calls=1)(shared_device).remote()
        try:
            device: Device = ray.get(probe, timeout=_PROBE_SECONDS)
        except RayError:  # the GPUs are busy, or a node was lost: each actor still checks its own
            ray.cancel(probe)
            return Device("cuda")
        if device == CPU:
            say("Ray reports a GPU that this torch cannot use")
        return device

    def device(self) -> Device:
        """Where a model can run. Ray also counts cards that torch cannot drive."""
        if self.is_unstarted and not counts_a_gpu():
            return CPU
        return self._gpu if any(node.gpus and node.cpus for node in self.nodes()) else CPU

    def has_gpu(self) -> bool:
        """Whether to ask for GPUs."""
        return self.device() != CPU

    @property
    def is_unstarted(self) -> bool:
        """Whether work would first have to wait for a private Ray to start."""
        return self.is_embedded and not self._connected

    def most_workers(self) -> int | None:
        """None where nodes may join."""
        return self.workers or (usable_cpus() if self.is_embedded else None)

    def run_tasks(
        self, function: Callable[[Any, Item], Result], shared: object, items: Sequence[Item], memory: int
    ) -> Iterator[tuple[Item, Result]]:
        """Call `function(shared, item)` in Ray tasks, and yield the results as they come.

        The arrays in `shared` are stored once per node. `memory` is what one task needs beside them: if no
        node has that much, a task takes the largest node. Tasks are named after the job's step or stage.
        """
        if not items:
            return
        self.connect()
        with closing(Tasks(function, shared, items, memory, self.workers)) as tasks:
            for item, (result, usage) in tasks.results():
                self.usage += usage
                yield item, result

    def _join(self) -> None:
        if self._address.startswith(("ray://", "http://", "https://")):
            raise self._cannot_join(_DRIVER_INSIDE)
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
            check.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.id, soft=False))
            for node in living_nodes()
            if node.cpus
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


def has_gpu_share() -> bool:
    """Whether Ray has given this process a share of a GPU."""
    return ray.is_initialized() and bool(ray.get_gpu_ids())


def shared_device() -> Device:
    """The GPU of which this worker has a share, if torch can compute on it."""
    return usable_gpu() if has_gpu_share() else CPU


def check_node(directory: Directory) -> str:
    """Return this node's name, once it has shown that it sees the driver's run directory."""
    try:
        if directory.is_visible():
            return node_name()
        reason = "put it on a file system that all nodes mount, or in an object store"
    except (InputError, RunError, OSError) as error:
        reason = str(error)
    raise RunError(f"node {node_name()} cannot see the run directory {directory.location}: {reason}")


def keep_freed_memory() -> None:
    """Have glibc reuse large temporary arrays. Fetching their pages anew costs up to a tenth of the time."""
    if platform.libc_ver()[0] == "glibc" and ray.is_initialized():  # else this is the caller's own process
        trim_threshold, mmap_threshold, libc = -1, -3, ctypes.CDLL(None)  # as in malloc.h
        libc.mallopt(mmap_threshold, 32 * 2**20)
        libc.mallopt(trim_threshold, 256 * 2**20)


def _reason(error: Exception) -> str:
    """One line from Ray's several."""
    if len(versions := re.findall(r"Ray: (\S+)\s+Python: (\S+)", str(error))) == 2:
        theirs, ours = (f"Ray {ray_version} on Python {python}" for ray_version, python in versions)
        return f"it runs {theirs}, and this is {ours}: install the same versions on every node"
    return str(error).strip().partition("\n")[0]
