"""A trained detector as plain arrays, which need no torch until they are applied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from uod_ray.arrays import Boxes, Doubles, Floats, Indices
from uod_ray.vectors import Classifier


class Findings(NamedTuple):
    """An image's objects, best first."""

    boxes: Boxes
    """In full-size pixels."""
    scores: Doubles
    groups: Indices


@dataclass(frozen=True, eq=False)
class Detector:
    heads: Mapping[str, Floats]
    """Each parameter of `network.Head`, with a first axis for the heads, whose outputs are averaged."""
    classifier: Classifier

    def to_arrays(self) -> dict[str, Floats]:
        parts = {"heads": self.heads, "classifier": self.classifier._asdict()}
        return {f"{part}.{name}": array for part in parts for name, array in parts[part].items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        heads = {name[6:]: array for name, array in sorted(arrays.items()) if name.startswith("heads.")}
        return cls(heads, Classifier(*(arrays[f"classifier.{name}"] for name in Classifier._fields)))
