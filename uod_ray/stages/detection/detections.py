"""Applies a detector in actors. Reads features or pixels; writes each image's boxes, scores and classes."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from uod_ray.boxes import as_fractions
from uod_ray.detector.inputs import Inputs, make_inputs
from uod_ray.detector.model import Detector
from uod_ray.execution.context import Context
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.models.finding import LoadedDetector
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.ranking import owners_of
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.parameters.objects import MaskParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, flat


@dataclass(frozen=True, eq=False)
class Detect(RowStep[Image]):
    """All that the detector finds, best first, in full-size pixels."""

    NAME, VERSION, BY = "detections", 2, "picture"
    SUMMARY = ("boxes", "scores", "groups")

    tokens: Encode
    detector: Detector
    parameters: PredictionParameters

    def depends_on(self) -> object:
        return self.detector.to_arrays(), self.parameters

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens]

    def compute(self, image: Image) -> Row:
        return self.find(image, self.tokens.inputs(image))

    def find(self, image: Image, inputs: Inputs) -> Row:
        found = loaded(self.detector).find(inputs, image.size, self.parameters)
        return {"boxes": found.boxes.ravel(), "scores": found.scores, "groups": found.groups}


@dataclass(frozen=True, eq=False)
class EncodeAndDetect(Detect):
    """`Detect` from the pixels. It keeps no tokens, but a `coarse` mask of each box from `threshold` up."""

    threshold: float
    masks: MaskParameters

    def depends_on(self) -> object:
        return super().depends_on(), self.tokens.key, self.threshold, self.masks

    @property
    def reads(self) -> list[RowStep[Any]]:
        return []

    @property
    def wants_gpu(self) -> bool:
        return True

    def compute(self, image: Image) -> Row:
        tiles = Tiles.from_arrays(features := self.tokens.compute(image))
        row = self.find(image, make_inputs(tiles, features["detail"]))
        likely = row["boxes"].reshape(-1, 4)[row["scores"] >= self.threshold]
        return row | {"coarse": coarse_masks(tiles, as_fractions(likely, image.size), self.masks)}


def run(context: Context, images: Images, step: Detect) -> Objects:
    rows = replace(context.runner.map(images, step), images=images).summary(*step.SUMMARY)
    scores, offsets = flat(rows["scores"])
    boxes = flat(rows["boxes"])[0].reshape(-1, 4)
    return Objects.found(owners_of(offsets), boxes, scores, flat(rows["groups"])[0])


@lru_cache(maxsize=1)
def loaded(detector: Detector) -> LoadedDetector:
    """In a worker."""
    use_torch()
    return LoadedDetector(detector)
