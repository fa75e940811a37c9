"""What the examples' objects look like, and whether others like them lack a box. Reads their tokens."""

from dataclasses import dataclass
from typing import Any

from uod_ray.detector.unlabelled import BoxedImage, Likeness, fit_likeness, lack_boxes
from uod_ray.execution.images import Image
from uod_ray.execution.step import FitStep, Model, RowStep
from uod_ray.parameters.detector import LikenessParameters
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


@dataclass(frozen=True)
class FitLikeness(FitStep):
    """A `Likeness`, and whether the images `lack_boxes`. Each is given its `boxes` and `crowds` as shares."""

    NAME, VERSION = "detector/likeness", 1

    tokens: Encode
    parameters: LikenessParameters

    def depends_on(self) -> object:
        return self.parameters

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def extract(self, image: Image, sample_size: int) -> BoxedImage:
        tiles = self.tokens.of(image)
        codes, patches = tiles.stitch([tokens.codes for tokens in tiles.tokens]), tiles.grid[::-1] * 2
        boxes, crowds = image.inputs["boxes"] * patches, image.inputs["crowds"] * patches
        return BoxedImage(codes, boxes, crowds, image.inputs["is_among_boxes"])

    def compute(self, extracts: list[BoxedImage]) -> Row:
        strict = fit_likeness(extracts, self.parameters.shrinkage)
        broad = fit_likeness(extracts, self.parameters.broad_shrinkage)
        return broad._asdict() | {"lack_boxes": lack_boxes(extracts, strict, self.parameters)}


def load_likeness(model: Model) -> Likeness:
    row = model.load()
    return Likeness(row["direction"], row["offset"])
