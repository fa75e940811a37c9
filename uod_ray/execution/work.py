"""The worker's side of each kind of step: from a batch to a shard, and a summary for the driver."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, cast

import pyarrow as pa
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from uod_ray.errors import InputError
from uod_ray.execution import faults
from uod_ray.execution.calls import LOST, own_errors, use_one_thread
from uod_ray.execution.cluster import has_gpu_share
from uod_ray.execution.images import File, Image, UnreadableFile
from uod_ray.execution.schedule import BATCH_SECONDS
from uod_ray.execution.step import BatchStep, DeviceStep, FitStep, RowStep
from uod_ray.formats.images.decode import UnreadableImage
from uod_ray.sources.order import reading_order
from uod_ray.store.columns import Row, row_bytes, to_table
from uod_ray.store.index import some_columns
from uod_ray.store.rows import KEY
from uod_ray.store.shards import Shards, key_of

SHARD_BYTES = 48 * 2**20
_READ_AHEAD, _WRITERS = 4, 4
_GPU_IMAGES, _DECODERS = 8, 3
"""A worker on a GPU computes so many images at once, while so many tasks decode as many each."""

Summary = tuple[str, pa.Table]
"""A shard's name and its small columns."""


@dataclass
class Outcome:
    """What a pass did with a batch. Its lists have an entry for each step."""

    count: int
    failures: dict[str, str]
    """Why an image got no row, by its id."""
    summaries: list[Summary | None]
    seconds: list[float]


@dataclass(frozen=True)
class Pass:
    """Steps that go over a batch together, so that each image is read and decoded once for all."""

    steps: Sequence[RowStep[Any]]
    folders: Sequence[Shards]
    """One for each step, or none if the rows are not to be kept."""

    def __call__(self, batch: list[File]) -> Outcome:
        outcome, deadline = Outcome(0, {}, [], [0.0] * len(self.steps)), time.monotonic() + BATCH_SECONDS
        rows: list[list[Row]] = [[] for _ in self.steps]
        size, writes = 0, []
        with ThreadPoolExecutor(_WRITERS) as writers:
            for file in self._computed(batch, outcome):
                for found, step in zip(rows, self.steps, strict=True):
                    if (row := file.fresh.get(step.key)) is not None:
                        found.append({KEY: getattr(file, step.BY), **row})
                        size += row_bytes(row)
                writes += [writers.submit(place.write, content) for place, content in file.outputs]
                outcome.count += 1
                if size > SHARD_BYTES or time.monotonic() > deadline:
                    break
        for write in writes:
            write.result()
        for step, shards, found in zip(self.steps, self.folders, rows, strict=False):
            outcome.summaries.append(_write_rows(step, shards, found) if found else None)
        return outcome

    def _computed(self, batch: list[File], outcome: Outcome) -> Iterator[File]:
        """The files in their order, each with its `fresh` rows or among the outcome's failures."""
        if len(self.steps) == 1 and isinstance(self.steps[0], DeviceStep) and has_gpu_share():
            yield from _on_gpu(self.steps[0], batch, outcome)
            return
        for file in _reading_ahead(batch):
            with _noting_failure(file, outcome.failures):
                for number, step in enumerate(self.steps):
                    if step.key not in file.stored:
                        start = time.monotonic()
                        file.fresh[step.key] = step.compute(file)
                        outcome.seconds[number] += time.monotonic() - start
            yield file


def _on_gpu(step: DeviceStep[Any], batch: list[File], outcome: Outcome) -> Iterator[File]:
    # The tasks reserve no CPU: the GPU's actors may hold them all, and would then wait for ever.
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    decode = ray.remote(num_cpus=0, max_retries=0)(_prepare).options(scheduling_strategy=here)
    groups = (batch[at : at + _GPU_IMAGES] for at in range(0, len(batch), _GPU_IMAGES))
    asked = ((files, decode.remote(step, files)) for files in groups)
    waiting = deque(islice(asked, _DECODERS))
    while waiting:
        (files, answer), start = waiting.popleft(), time.monotonic()
        waiting.extend(islice(asked, 1))
        try:
            with own_errors():
                prepared, failures = ray.get(answer)
        except LOST:  # if an image is to blame it now ends this actor, and the pool finds out which
            prepared, failures = _prepare(step, list(files))
        rows = dict(zip(prepared, step.compute_batch(list(prepared.values())), strict=True))
        outcome.seconds[0] += time.monotonic() - start
        for file in files:
            if file.id in failures:
                outcome.failures[file.id] = failures[file.id]
            else:
                file.fresh[step.key] = rows[file.id]
            yield file


def _prepare(step: DeviceStep[Any], files: list[File]) -> tuple[dict[str, Any], dict[str, str]]:
    """By id: what the step has prepared, and why it could not."""
    use_one_thread()
    prepared, failures = {}, dict[str, str]()
    for file in _reading_ahead(files):
        with _noting_failure(file, failures):
            prepared[file.id] = step.prepare(cast(Image, file))
    return prepared, failures


@dataclass(frozen=True)
class FitPart:
    """Returns the part's result, or else why some images failed. A `trial` only extracts."""

    step: FitStep
    sample_size: int
    trial: bool = False

    def __call__(self, part: tuple[int, list[Image]]) -> tuple[Any, dict[str, str]]:
        ids, extracts, failures = [image.id for image in part[1]], {}, dict[str, str]()
        part[1][:] = [part[1][at] for at in reading_order([image.location.uri for image in part[1]])]
        part[1].sort(key=lambda image: [name for _, name in image.stored.values()])
        for image in _reading_ahead(part[1]):
            with _noting_failure(image, failures):
                extracts[image.id] = self.step.extract(image, self.sample_size)
        return None if failures or self.trial else self.step.compute([extracts[id] for id in ids]), failures


@dataclass(frozen=True)
class WriteBatch:
    step: BatchStep[Any]
    shards: Shards

    def __call__(self, batch: Any) -> Summary:
        name, table = self.step.name_of(batch), self.step.compute(batch)
        # A worker may have written it, and been lost before it said so. On a disk it is cheap to ask.
        if not (self.shards.folder.path and self.shards.has(name)):
            self.shards.write_table(name, table)
        return name, table.select(self.step.summary)


def _write_rows(step: RowStep[Any], shards: Shards, rows: Sequence[Row]) -> Summary:
    name, table = key_of([row[KEY] for row in rows]), to_table(rows)
    shards.write_table(name, table)
    return name, some_columns(table, [KEY, *step.summary])


def _reading_ahead(batch: list[Any]) -> Iterator[Any]:
    """Empty the batch, so that no image's pixels outlive its turn. Once a step has wanted a remote file's
    bytes, the next few are fetched while it computes."""
    waiting = deque(batch)
    batch.clear()
    with ThreadPoolExecutor(_READ_AHEAD) as readers:
        while waiting:
            yield (file := waiting.popleft())
            for later in islice(waiting, _READ_AHEAD if file.download else 0):
                if later.is_read_ahead and not later.download:
                    later.download = readers.submit(later.read)


@contextmanager
def _noting_failure(file: File, failures: dict[str, str]) -> Iterator[None]:
    """Go on after what is the image's own fault. A fault in our code or in a plug-in ends the job."""
    try:
        yield
    except (UnreadableFile, UnreadableImage) as error:
        failures[file.id] = str(error)
    except SystemExit as stop:
        if not faults.is_own_exit(stop):
            raise
        failures[file.id] = f"{faults.EXITED}: {stop!r}"
    except InputError as error:
        raise InputError(f"{error} (at the image {file.location})") from None
    except Exception as error:
        if not faults.is_out_of_memory(error) or (faults.is_full_gpu(error) and has_gpu_share()):
            error.add_note(f"at the image {file.location}")
            raise
        failures[file.id] = faults.FULL_GPU if faults.is_full_gpu(error) else faults.OUT_OF_MEMORY
