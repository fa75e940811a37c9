"""Applies a detector in actors. Reads features or pixels; writes each image's boxes, scores and classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from uod_ray.arrays import Codes
from uod_ray.boxes import as_fractions
from uod_ray.detector.classifier import box_vectors
from uod_ray.detector.inputs import View
from uod_ray.detector.model import Detector, Findings
from uod_ray.execution.context import Context
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import DeviceStep, RowStep
from uod_ray.models.finding import LoadedDetector
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.ranking import owners_of
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import PredictionParameters
from uod_ray.parameters.objects import MaskParameters
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row, flat


@dataclass(frozen=True, eq=False)
class Detect(RowStep[Image]):
    """All that the detector finds, best first, in full-size pixels, and their `vectors` as bytes."""

    NAME, VERSION, BY = "detections", 3, "picture"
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
        inputs = self.tokens.inputs(image)
        found = loaded(self.detector).find(inputs, image.size, self.parameters)
        return _row(found, box_vectors(inputs.codes, as_fractions(found.boxes, image.size)))


@dataclass(frozen=True, eq=False)
class EncodeAndDetect(DeviceStep[View], Detect):
    """`Detect` from the pixels. It keeps no tokens, but a `coarse` mask of each box from `threshold` up."""

    threshold: float
    masks: MaskParameters

    def depends_on(self) -> object:
        return Detect.depends_on(self), self.tokens.key, self.threshold, self.masks

    @property
    def reads(self) -> list[RowStep[Any]]:
        return []

    @property
    def wants_gpu(self) -> bool:
        return self.tokens.wants_gpu

    def prepare(self, image: Image) -> View:
        return self.tokens.prepare(image)

    def compute_batch(self, batch: Sequence[View]) -> list[Row]:
        rows = []
        for view, seen in zip(
            batch, loaded(self.detector, self.tokens).look(batch, self.parameters), strict=True
        ):
            likely = seen.findings.boxes[seen.findings.scores >= self.threshold]
            coarse = coarse_masks(seen.tiles(), as_fractions(likely, view.size), self.masks)
            rows.append(_row(seen.findings, seen.vectors) | {"coarse": coarse})
        return rows


def _row(found: Findings, vectors: Codes) -> Row:
    return {
        "boxes": found.boxes.ravel(),
        "scores": found.scores,
        "groups": found.groups,
        "vectors": vectors.tobytes(),
    }


def run(context: Context, images: Images, step: Detect) -> Objects:
    rows = replace(context.runner.map(images, step), images=images).summary(*step.SUMMARY)
    scores, offsets = flat(rows["scores"])
    boxes = flat(rows["boxes"])[0].reshape(-1, 4)
    return Objects.found(owners_of(offsets), boxes, scores, flat(rows["groups"])[0])


@lru_cache(maxsize=1)
def loaded(detector: Detector, tokens: Encode | None = None) -> LoadedDetector:
    """In a worker. With `tokens` it has their backbone."""
    use_torch()
    return LoadedDetector(detector, tokens.backbone() if tokens else None)
