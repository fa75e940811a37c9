"""What every stage is given, and the clock that it runs against."""

import operator
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Concatenate, ParamSpec, TypeVar

from uod_ray import activity
from uod_ray.config import Config
from uod_ray.errors import InputError, RunError
from uod_ray.execution.cluster import Cluster, submission_id
from uod_ray.execution.images import Images
from uod_ray.execution.pool import Pool
from uod_ray.execution.runner import Runner, count_skipped
from uod_ray.execution.signals import stoppable
from uod_ray.execution.usage import own_usage
from uod_ray.models.runtimes import CPU, accepted, allows_gpu, for_device
from uod_ray.models.weights import Weights
from uod_ray.progress import heartbeat, say
from uod_ray.store.columns import release_memory
from uod_ray.store.directory import open_directory
from uod_ray.store.index import drop_index
from uod_ray.store.location import Location
from uod_ray.store.log import keeping_log
from uod_ray.store.shards import DamagedShard, Shards
from uod_ray.store.status import keeping_status

Item = TypeVar("Item")
Output = TypeVar("Output")
Inputs = ParamSpec("Inputs")

_SILENCE_SECONDS = 30
_LIBRARIES = (
    *("av", "numba", "numpy", "opencv-contrib-python-headless", "pillow", "pyarrow", "pymaxflow", "ray"),
    *("onnxruntime", "scipy", "torch", "transformers"),
)
"""Those that compute, decode or store what a run holds."""


@dataclass(frozen=True)
class Context:
    config: Config
    cluster: Cluster
    runner: Runner

    @contextmanager
    def job(self, run: Location, command: str | None) -> Iterator[None]:
        """Keep the status of a job whose run is this context's folder, or lies below it."""
        with keeping_status(run, self.cluster.directory, command, submission_id()):
            yield

    def check_directory(self) -> None:
        if not (directory := self.cluster.directory).is_visible():
            raise RunError(f"{directory.location} was removed, or taken over by another job")

    def placed(self, backbone: Weights) -> Weights:
        """With the device, the runtime and the number type that it keeps for the whole job."""
        settings = self.config.dino
        is_too_small = self.runner.is_in_driver and settings.device == "auto"
        device = accepted(
            self.cluster.device() if allows_gpu(settings) and not is_too_small else CPU, settings
        )
        if device != CPU:
            self.runner.spare_ray(0)
        backbone = for_device(backbone, settings, device)
        say(f"the backbone runs on the device {device.kind}, in {backbone.runtime} and {backbone.dtype}")
        return backbone

    def pool(self, name: str) -> Pool:
        """Actors of the caller's own, for which the runner's make room."""
        self.runner.release()
        return Pool(self.cluster, name, self.config.cluster.worker_gib)

    def map_in_tasks(self, function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        """`map` in Ray tasks with a worker's memory. The results come in any order."""
        if self.runner.is_in_driver:
            return map(function, items)
        memory = int(self.config.cluster.worker_gib * 2**30)
        return (result for _, result in self.cluster.run_tasks(operator.call, function, items, memory))


@contextmanager
def open_context(
    config: Config, location: Location, address: str | None, update: bool = False, command: str | None = None
) -> Iterator[Context]:
    """Hold the folder `location`, and Ray from the moment that a stage needs it.

    The folder gets the log and the status of the job, which `command` names.
    """
    if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and "/runtime_resources/" in location.uri:
        raise InputError(
            f"{location} is in the job's working directory, which Ray deletes: give an absolute --out"
        )
    with (
        stoppable(),
        open_directory(location) as directory,
        keeping_status(location, directory, command, submission_id()),
        keeping_log(location),
        heartbeat(activity.describe, _SILENCE_SECONDS),
        closing(Cluster(address, config.cluster.workers, directory)) as cluster,
    ):
        runner = Runner(cluster, config.cluster.worker_gib, update)
        try:
            yield Context(config, cluster, runner)
        finally:
            runner.release()


class Stopwatch:
    """Runs the stages of one job, and keeps what run.json says of them and of their steps."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.stages: dict[str, dict[str, Any]] = {}
        self._began = self._core_seconds(), activity.waited_seconds()
        context.runner.reset()

    def __call__(
        self,
        name: str,
        stage: Callable[Concatenate[Context, Inputs], Output],
        *inputs: Inputs.args,
        **options: Inputs.kwargs,
    ) -> Output:
        runner, start = self.context.runner, activity.work_clock()
        activity.announce(stage=name)
        entry, before = self.stages.setdefault(name, {"seconds": 0, "reused": True}), runner.computed.total()
        try:
            output = stage(self.context, *inputs, **options)
        finally:
            entry["seconds"] = round(entry["seconds"] + activity.work_clock() - start, 3)
            entry["reused"] &= runner.computed.total() == before
        entry["reused"] &= getattr(output, "reused", True)
        if not entry["reused"]:
            self.context.check_directory()
        if isinstance(output, Images):
            count_skipped(len(output.skipped))
        release_memory()
        say(f"{name}: {'reused' if entry['reused'] else 'done'} in {entry['seconds']:.1f} s")
        return output

    @property
    def steps(self) -> dict[str, dict[str, Any]]:
        runner = self.context.runner
        return {
            label: {"seconds": round(seconds, 3), "reused": not runner.computed[label]}
            for label, seconds in runner.seconds.items()
        }

    @property
    def job(self) -> dict[str, Any]:
        """Which job this is, what it has cost so far, and what it runs on."""
        cluster, (core_seconds, waited) = self.context.cluster, self._began
        peaks = {"driver": own_usage().peak_bytes, "worker": cluster.usage.peak_bytes}
        return {
            "id": activity.current().job,
            "ray_job_id": cluster.ray_job_id,
            "ray_submission_id": submission_id(),
            "core_seconds": round(self._core_seconds() - core_seconds, 1),
            "waited_seconds": round(activity.waited_seconds() - waited, 1),
            "peak_memory_gib": {name: round(peak / 2**30, 2) for name, peak in peaks.items()},
            "libraries": dict(_versions()),
        }

    def _core_seconds(self) -> float:
        return (own_usage() + self.context.cluster.usage).core_seconds

    def repairing(self, stages: Callable[[], Output]) -> Output:
        """Call `stages`. If a reader meets a damaged shard, drop it and begin again: the rest is reused."""
        seen: list[tuple[Shards, str]] = []
        while True:
            try:
                return stages()
            except DamagedShard as damage:
                shards, name = damage.args
                if (shards, name) in seen:
                    raise
                self.context.runner.forget()
                say(f"{shards.file(name)} is lost or damaged, and is computed again")
                shards.file(name).remove()
                if any(shards == other for other, _ in seen):
                    drop_index(shards)
                seen.append((shards, name))


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
