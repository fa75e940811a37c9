"""The contract of a step: a name, a version, what its output depends on, and how to compute a batch.

A step is a small frozen dataclass that travels to the workers. It knows nothing of what is done already,
of retries, of progress or of files: `Runner` does that. docs/architecture.md shows how to add one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pyarrow as pa

from uod_ray.store.columns import Row, row_getter
from uod_ray.store.shards import Arrays, Shards, key_of

if TYPE_CHECKING:
    from uod_ray.execution.images import Image

Input = TypeVar("Input")
Prepared = TypeVar("Prepared")


class Step(ABC):
    NAME: ClassVar[str]
    """Its folder in the run. The last part labels its progress, and its entry in run.json's `steps`."""
    VERSION: ClassVar[int]
    """Raise it whenever the same inputs would give another output."""
    SUMMARY: ClassVar[tuple[str, ...]] = ()
    """The small columns, which the driver can have for all rows without reading a shard."""
    ACTOR: ClassVar[str] = "RegionActor"
    """Successive steps with the same actor share one pool, and what its processes have loaded."""

    @abstractmethod
    def depends_on(self) -> object:
        """All that the output depends on, beside the image and `reads`: settings, plain values and keys."""

    @property
    def reads(self) -> Sequence["RowStep[Any]"]:
        """The steps whose rows it gets from `image.row`, the one with the largest rows first."""
        return ()

    @property
    def wants_gpu(self) -> bool:
        return False

    @property
    def least_gib(self) -> float:
        """The memory of its actors, where that exceeds `cluster.worker_gib`."""
        return 0

    @property
    def summary(self) -> Sequence[str]:
        return self.SUMMARY

    @property
    def label(self) -> str:
        return self.NAME.rpartition("/")[2]

    @cached_property
    def key(self) -> str:
        return key_of(self.NAME, self.VERSION, self.depends_on(), [step.key for step in self.reads])


class RowStep(Step, Generic[Input]):
    """A row for each image, run by `Runner.map`. A batch's rows make one shard."""

    BY: ClassVar[str] = "id"
    """What a row is keyed by: `picture` if the user's own boxes play no part."""

    @abstractmethod
    def compute(self, image: Input) -> Row:
        """In a worker. The row must not depend on which other images the worker has seen."""


class DeviceStep(RowStep["Image"], Generic[Prepared]):
    """A `RowStep` in two halves, so that a GPU gets whole batches which other processes have decoded."""

    @abstractmethod
    def prepare(self, image: "Image") -> Prepared:
        """On a CPU: decoding and resizing."""

    @abstractmethod
    def compute_batch(self, batch: Sequence[Prepared]) -> list[Row]:
        """A row for each. On a CPU a batch is one image."""

    def compute(self, image: "Image") -> Row:
        return self.compute_batch([self.prepare(image)])[0]


class FitStep(Step):
    """One small model from a sample of images, run by `Runner.fit`. `--update` keeps it."""

    PARTS: ClassVar[int] = 1
    """The sample is cut into this many parts for as many workers. With more than one, write `combine`."""

    @abstractmethod
    def extract(self, image: "Image", sample_size: int) -> Any:
        """In a worker: what the fit needs of one image. The images come in no fixed order."""

    @abstractmethod
    def compute(self, extracts: list[Any]) -> Any:
        """In that worker: the model as a `Row`, from its part's extracts in the sample's order."""

    def combine(self, parts: Iterator[Any]) -> Row:
        """In the driver: the model, from what `compute` returned for each part, in their order."""
        (model,) = parts
        return dict(model)


class BatchStep(Step, Generic[Input]):
    """A shard for each batch of something other than images, run by `Runner.each`."""

    @abstractmethod
    def name_of(self, batch: Input) -> str:
        """The shard's name, which with the step's key fixes its content."""

    @abstractmethod
    def compute(self, batch: Input) -> pa.Table:
        """In a worker."""


class DriverStep(Step):
    """One result for the whole collection, computed in the driver by `Runner.once`."""

    @abstractmethod
    def compute(self) -> Arrays: ...


@dataclass(frozen=True)
class Model:
    """What a `FitStep` made. Later steps hold it as a field, and name its `key` in `depends_on`."""

    shards: Shards
    name: str

    @property
    def key(self) -> str:
        return f"{self.shards.key}-{self.name}"

    def load(self) -> Row:
        """Read once in each process, so do not change the arrays."""
        return _load(self)


@lru_cache(maxsize=8)
def _load(model: Model) -> Row:
    return row_getter(model.shards.read_table(model.name))(0)
