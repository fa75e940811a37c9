"""All that the writer of a format is given."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from uod_ray.arrays import Flags
from uod_ray.exports.detections import Detections
from uod_ray.exports.originals import Originals
from uod_ray.exports.selection import Choice, Selection
from uod_ray.formats.names import flat_namer
from uod_ray.store.results import Results


@dataclass(frozen=True)
class DataSet:
    run: Results
    selection: Selection
    held_out: Flags | None = None
    """Whether each selected image is for validation, or None without a split."""

    @property
    def originals(self) -> Originals:
        return Originals(self.run.location, self.selection.images)

    def subset(self, position: int) -> str:
        return "val" if self.held_out is not None and self.held_out[position] else "train"

    def subsets(self) -> dict[str, Selection]:
        if self.held_out is None:
            return {"train": self.selection}
        return {"train": self.selection.where(~self.held_out), "val": self.selection.where(self.held_out)}

    def flat_namer(self, spaces: bool = True) -> Callable[[str], str]:
        """Clashes are sought among all images of the run, so that a copy has one name in every export."""
        return flat_namer(self.run.texts_of("image"), spaces)


@dataclass(frozen=True)
class Portions:
    """A run without a split, as a data set for each portion. Each pass reads the run's tables again."""

    run: Results
    choice: Choice

    def __iter__(self) -> Iterator[DataSet]:
        return (DataSet(self.run, self.choice.of(portion)) for portion in self.run.portions())


@dataclass(frozen=True)
class AllDetections:
    """Those of the images of several data sets, in turn."""

    parts: Iterable[DataSet]

    def __iter__(self) -> Iterator[Detections]:
        return (found for part in self.parts for found in part.selection)
