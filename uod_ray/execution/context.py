"""What every stage is given, and the clock that it runs against."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from uod_ray.config import Config
from uod_ray.errors import InputError, RunError
from uod_ray.execution.cluster import Cluster
from uod_ray.execution.pool import Pool
from uod_ray.progress import say
from uod_ray.store.directory import open_directory
from uod_ray.store.location import Location
from uod_ray.store.shards import Shards


class _Output(Protocol):
    @property
    def reused(self) -> bool: ...


Output = TypeVar("Output", bound=_Output)
Inputs = ParamSpec("Inputs")


@dataclass(frozen=True)
class Context:
    config: Config
    cluster: Cluster

    def shards(self, step: str, *inputs: object) -> Shards:
        """The folder for what `step` computes from `inputs`, which must be all that it depends on."""
        return self.cluster.directory.shards(step, *inputs)

    def pool(self, name: str, wants_gpu: bool = False) -> Pool:
        return Pool(self.cluster, name, self.config.cluster.worker_gib, wants_gpu)


@contextmanager
def open_context(config: Config, location: Location, address: str | None) -> Iterator[Context]:
    """Hold the folder `location`, and Ray from the moment that a stage needs it."""
    if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ and "/runtime_resources/" in location.uri:
        raise InputError(
            f"{location} is in the job's working directory, which Ray deletes: give an absolute --out"
        )
    with (
        open_directory(location) as directory,
        closing(Cluster(address, config.cluster.workers, directory)) as cluster,
    ):
        yield Context(config, cluster)


class Stopwatch:
    """Runs stages, and keeps what run.json says of each."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.stages: dict[str, dict[str, Any]] = {}

    def __call__(
        self,
        name: str,
        stage: Callable[Concatenate[Context, Inputs], Output],
        *inputs: Inputs.args,
        **options: Inputs.kwargs,
    ) -> Output:
        start = time.monotonic()
        output = stage(self._context, *inputs, **options)
        if not (directory := self._context.cluster.directory).is_visible():
            raise RunError(f"{directory.location} was removed, or taken over by another job")
        seconds = round(time.monotonic() - start, 3)
        self.stages[name] = {"seconds": seconds, "reused": output.reused}
        say(f"{name}: {'reused' if output.reused else 'done'} in {seconds:.1f} s")
        return output
