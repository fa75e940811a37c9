"""Runs steps: finds what is missing, hands out batches, and keeps the progress and the times."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from threadpoolctl import threadpool_limits

from uod_ray import activity
from uod_ray.arrays import Indices
from uod_ray.errors import RunError
from uod_ray.execution.cluster import Cluster
from uod_ray.execution.driver_pool import DriverPool
from uod_ray.execution.faults import CRASHED, Losses
from uod_ray.execution.images import MISSING, File, Image, Images, Items, order_of_pass
from uod_ray.execution.pool import Pool
from uod_ray.execution.schedule import Schedule
from uod_ray.execution.step import BatchStep, DriverStep, FitStep, Model, RowStep, Step
from uod_ray.execution.work import FitPart, Outcome, Pass, Summary, WriteBatch
from uod_ray.progress import Progress, say
from uod_ray.store.columns import Row, to_table
from uod_ray.store.location import Location
from uod_ray.store.rows import RowReader, Rows
from uod_ray.store.shards import Arrays, Shards, key_of

Batch = TypeVar("Batch")

_BATCH_IMAGES = 1024
_LATEST, _WHOLE = "latest", "whole"


@dataclass(frozen=True)
class Output:
    """The rows of a step, for the `images` that have one."""

    images: Images
    step: RowStep[Any]
    rows: Rows

    @property
    def key(self) -> str:
        return self.rows.shards.key

    def summary(self, *columns: str) -> pa.Table:
        """Columns of the step's `SUMMARY`, with a row for each image. `store.columns.flat` unpacks arrays."""
        return self.rows.summary(self.images.keys(self.step.BY), columns)

    def shard_names(self) -> pa.Array:
        return self.rows.shards_of(self.images.keys(self.step.BY))

    def read(self, *columns: str) -> Iterator[tuple[int, Row]]:
        """In the driver: each image's position and row, shard by shard."""
        reader, keys, names = RowReader(), self.images.keys(self.step.BY), self.shard_names()
        for at in pc.sort_indices(names).to_numpy().tolist():
            yield at, reader.read(self.rows.shards, names[at].as_py(), keys[at].as_py(), columns)


class _Incomplete(Exception):
    """A fit has lost part of its sample."""


class Runner:
    """With `update`, a model that has been fitted is kept whatever the sample is now."""

    def __init__(self, cluster: Cluster, worker_gib: float, update: bool = False) -> None:
        self._cluster, self._worker_gib, self._update = cluster, worker_gib, update
        self._pool: tuple[tuple[str, float, bool], Pool] | None = None
        self._rows: dict[Shards, Rows] = {}
        self._forgone: set[str] = set()
        self._device, self._driver_seconds = "", 0.0
        self._losses = Losses()
        self.failures: dict[str, str] = {}
        """By id, why an image is out of this job. The next job tries it again."""
        self.seconds: dict[str, float] = {}
        """By a step's label."""
        self.computed: Counter[str] = Counter()
        """By a step's label, how many shards it has written."""

    def map(self, images: Images, *steps: RowStep[Any]) -> Output:
        """Give every image its row of each of `steps`, in one pass, and return those of the last.

        Rows that they read and that are missing are computed first, in passes of their own.
        """
        rows = self.fill(images, *steps)
        count_skipped(len((left := images.without(self.failures)).skipped))
        return Output(left, steps[-1], rows)

    def fill(self, items: Items, *steps: RowStep[Any], among: Indices | None = None) -> Rows:
        """`map`, for any items. Those that get no row are in `failures`."""
        mixed = len(set(map(self._wants_gpu, steps))) > 1
        if (
            mixed
            and len(self._missing(items, steps, among))
            and not self.is_in_driver
            and self._cluster.has_gpu()
        ):
            # A pass for each, so that every CPU works on the steps that need no GPU.
            return [self.fill(items, step, among=among) for step in steps][-1]
        reads = {read.key: read for step in steps for read in step.reads}
        for read in reads.values():
            if read.NAME not in self._forgone and all(read.key != step.key for step in steps):
                self.fill(items, read, among=self._missing(items, steps, among))
        with self._timing(steps) as weights:
            if len(missing := self._missing(items, steps, among)):
                self._pass(items, steps, missing, weights)
        return self._rows_of(items, steps[-1])

    def lacking(self, items: Items, step: RowStep[Any]) -> Indices:
        """The positions of the items for which `fill` would compute a row."""
        return self._missing(items, [step], None)

    def forgo(self, step: RowStep[Any]) -> None:
        """Store no further rows of steps of this name. A step that `reads` one computes what it lacks."""
        self._forgone.add(step.NAME)

    def visit(self, images: Images, step: RowStep[Any]) -> None:
        """Compute a step for its `outputs` alone, and keep no rows."""
        with self._timing([step]):
            order, starts = order_of_pass(images, np.arange(len(images)))
            for _ in self._dispatch(Pass([step], []), images, images.batch, order, starts):
                self.computed[step.label] += 1

    def fit(self, sample: Images, step: FitStep) -> Model:
        """The model of `sample`. If some of its images fail, it is the model of the rest, and stored so."""
        shards, sample = self.folder(step, sample.key), sample.without(self.failures)
        with self._timing([step]):
            kept = shards.find(_LATEST) if self._update else None
            if kept and shards.has(latest := str(kept["name"])):
                return Model(shards, latest)
        if not len(sample):
            reasons = "".join(f": {reason}" for reason in list(self.failures.values())[-1:])
            raise RunError(f"no image is left to fit the {step.label} to{reasons}")
        if not shards.has(name := key_of(sample.keys().to_pylist())):
            if self._update:
                say(f"{step.label}: the run has no model to keep for these settings, so one is fitted")
            for read in step.reads:
                self.fill(sample, read)
            try:
                with self._timing([step]), threadpool_limits(1):  # rounding depends on the number of threads
                    shards.write_table(name, to_table([step.combine(self._parts(sample, step))]))
            except _Incomplete:
                return self.fit(sample, step)
            self.computed[step.label] += 1
        shards.write(_LATEST, {"name": name})
        return Model(shards, name)

    def each(
        self, step: BatchStep[Batch], batches: Sequence[Batch], weight: Callable[[Batch], int]
    ) -> Iterator[tuple[Batch, Summary | None]]:
        """Write each batch's shard, and yield its summary, or None if it keeps crashing its worker."""
        with self._timing([step]):
            if batches:
                self.computed[step.label] += len(batches)
                work = WriteBatch(step, self.folder(step))
                yield from self.pool(step).map(step.label, work, batches, weight)

    def fail_with(self, images: Images, parts: Images) -> None:
        """Leave out each of `images` whose counterpart in `parts` has failed."""
        if self.failures:
            ids = zip(images.keys().to_pylist(), parts.keys().to_pylist(), strict=True)
            self.failures |= {id: self.failures[part] for id, part in ids if part in self.failures}

    def once(self, step: DriverStep) -> Arrays:
        shards = self.folder(step)
        with self._timing([step]):
            if (arrays := shards.find(_WHOLE)) is None:
                shards.write(_WHOLE, arrays := step.compute())
                self.computed[step.label] += 1
        return {name: np.asarray(value) for name, value in arrays.items()}

    def folder(self, step: Step, *more: str) -> Shards:
        return self._cluster.directory.shards(step.NAME, step.key, *more)

    def pool(self, *steps: Step) -> Pool:
        """The actors for `steps`. Those of other steps give up their CPUs and GPUs first."""
        if self.is_in_driver:
            return DriverPool(self._cluster, steps[0].ACTOR, self._worker_gib)
        runs_model = any(map(self._wants_gpu, steps))
        if runs_model and self._device != (device := self._cluster.device().kind):
            self._device = device
            say(f"the model runs on the device {device}")
        kind = steps[0].ACTOR, max(self._worker_gib, steps[0].least_gib), runs_model and self._device != "cpu"
        if self._pool is None or self._pool[0] != kind:
            self.release()
            self._pool = kind, Pool(self._cluster, *kind)
        return self._pool[1]

    def spare_ray(self, seconds: float) -> None:
        """Do the work in the driver, until more than `seconds` of it have been announced to `expect`."""
        self._driver_seconds = seconds

    def expect(self, seconds: float) -> None:
        """Tell that about so much work for one core comes next."""
        self._driver_seconds -= seconds

    @property
    def is_in_driver(self) -> bool:
        return self._driver_seconds > 0 and self._cluster.is_unstarted

    def release(self) -> None:
        """End the actors, before Ray tasks or the driver need their CPUs."""
        if self._pool:
            self._pool[1].close()
        self._pool = None

    def forget(self) -> None:
        """End the actors, and list the shards anew when they are next needed."""
        self.release()
        self._rows, self._forgone = {}, set()

    def reset(self) -> None:
        """Begin another job."""
        self.failures, self.seconds, self.computed, self._rows = {}, {}, Counter(), {}
        self._losses, self._forgone = Losses(), set()

    def _wants_gpu(self, step: Step) -> bool:
        return step.wants_gpu or any(read.wants_gpu for read in step.reads if read.NAME in self._forgone)

    def _rows_of(self, items: Items, step: RowStep[Any]) -> Rows:
        if (shards := self.folder(step, items.key)) not in self._rows:
            self._rows[shards] = Rows(shards, step.summary)
        return self._rows[shards]

    def _missing(self, items: Items, steps: Sequence[RowStep[Any]], among: Indices | None) -> Indices:
        wanted = np.zeros(len(items.keys()), bool)
        for step in steps:
            wanted |= np.asarray(self._rows_of(items, step).shards_of(items.keys(step.BY)).is_null())
        wanted &= ~np.asarray(pc.is_in(items.keys(), pa.array(self.failures, pa.string())))
        return np.flatnonzero(wanted) if among is None else among[wanted[among]]

    def _batcher(
        self, items: Items, steps: Sequence[RowStep[Any]]
    ) -> tuple[Callable[[Indices], list[Any]], list[pa.Array]]:
        """How to make a batch whose images know their rows of `steps`, and each step's shard names."""
        rows = [self._rows_of(items, step) for step in steps]
        names = [found.shards_of(items.keys(step.BY)) for step, found in zip(steps, rows, strict=True)]

        def batch_of(positions: Indices) -> list[File]:
            batch = list(items.batch(positions))
            for step, found, column in zip(steps, rows, names, strict=True):
                for file, name in zip(batch, column.take(positions).to_pylist(), strict=True):
                    if name:
                        file.stored[step.key] = found.shards, name
            return batch

        return batch_of, names

    def _pass(
        self, items: Items, steps: Sequence[RowStep[Any]], missing: Indices, weights: list[float]
    ) -> None:
        rows = [self._rows_of(items, step) for step in steps]
        reads = [read for step in steps for read in step.reads]
        batch_of, names = self._batcher(items, [*reads, *steps])
        order, starts = order_of_pass(items, missing, names[0] if reads else None)
        work, done = Pass(steps, [found.shards for found in rows]), len(names[-1]) - names[-1].null_count
        for outcome in self._dispatch(work, items, batch_of, order, starts, done):
            for number, summary in enumerate(outcome.summaries):
                weights[number] += outcome.seconds[number]
                if summary:
                    rows[number].add(*summary)
                    self.computed[steps[number].label] += 1
        for found in rows:
            found.index.flush()

    def _dispatch(
        self,
        work: Pass,
        items: Items,
        batch_of: Callable[[Indices], Sequence[File]],
        order: Indices,
        starts: Indices,
        done_before: int = 0,
    ) -> Iterator[Outcome]:
        label = work.steps[-1].label
        self._losses.begin_pass(label, len(items.keys()), done_before)
        outcomes = self.pool(*work.steps).run(
            label,
            work,
            Schedule(len(order), _BATCH_IMAGES, starts.tolist() if len(starts) < len(order) else ()),
            lambda at: list(batch_of(order[at.start : at.stop])),
            lambda outcome: outcome.count,
        )
        with Progress(label, len(order)) as progress:
            for done, outcome in outcomes:
                progress.advance(len(done))
                if outcome is None:
                    self._skip(1, {batch_of(order[done.start : done.stop])[0].id: CRASHED})
                    continue
                if MISSING in outcome.failures.values():
                    files = batch_of(order[done.start : done.stop])
                    _check_is_gone(next(f.location for f in files if outcome.failures.get(f.id) == MISSING))
                self._skip(len(done), outcome.failures)
                yield outcome

    def _skip(self, tried: int, failures: Mapping[str, str]) -> None:
        """Leave out those of `tried` items that have failed, or end the job if they are too many."""
        self.failures |= failures
        if failures:
            count_skipped(len(self.failures))
        self._losses.add(tried, failures, self._pool[1].last_crash if self._pool else "")

    def _parts(self, sample: Images, step: FitStep) -> Iterator[Any]:
        """Each part's result in the parts' order, whichever finishes first: rounding depends on it."""
        if len(sample.without(self.failures)) < len(sample):
            raise _Incomplete
        pool, size = self.pool(step), -(-len(sample) // step.PARTS)
        images: list[Image] = self._batcher(sample, step.reads)[0](np.arange(len(sample)))
        parts = list(enumerate(images[start : start + size] for start in range(0, len(images), size)))
        early: dict[int, Any] = {}
        turn, suspects, known = 0, [], len(self.failures)
        work = FitPart(step, len(sample))
        self._losses.begin_pass(step.label, len(sample), 0)
        for (number, part), answer in pool.map(step.label, work, parts, lambda part: len(part[1])):
            if answer is None:
                suspects += [(number, [image]) for image in part]
                if not (turn or early):  # no part has worked, so the others may all crash too
                    pool.close()
                    break
            else:
                self._skip(len(part), answer[1])
                if not answer[1]:
                    early[number] = answer[0]
            while turn in early:
                yield early.pop(turn)
                turn += 1
        for (_, (image,)), answer in pool.map(step.label, FitPart(step, len(sample), trial=True), suspects):
            self._skip(1, {image.id: CRASHED} if answer is None else answer[1])
        if len(self.failures) > known:
            raise _Incomplete
        if suspects:
            raise RunError(f"fitting the {step.label} kept crashing its worker: raise cluster.worker_gib")

    @contextmanager
    def _timing(self, steps: Sequence[Step]) -> Iterator[list[float]]:
        """Add the time that passes to the steps, in proportion to the weights that the caller adds up."""
        start, weights = activity.work_clock(), [1e-9] * len(steps)
        try:
            yield weights
        finally:
            for step, weight in zip(steps, weights, strict=True):
                seconds = (activity.work_clock() - start) * weight / sum(weights)
                self.seconds[step.label] = self.seconds.get(step.label, 0) + seconds


def count_skipped(count: int) -> None:
    """Tell that at least `count` images are out of the job."""
    activity.announce(skipped_images=max(count, activity.current().skipped_images))


def _check_is_gone(missed: Location) -> None:
    """A file that a worker misses and the driver has is no fault of the file."""
    if not missed.is_remote and missed.exists():
        raise RunError(f"a worker's node cannot see {missed}: mount the images on every node")
