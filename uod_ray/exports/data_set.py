"""All that the writer of a format is given."""

from collections.abc import Callable
from dataclasses import dataclass

from uod_ray.arrays import Flags
from uod_ray.exports.originals import Originals
from uod_ray.exports.selection import Selection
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
        return flat_namer((name.as_py() for name in self.run.images["image"]), spaces)
