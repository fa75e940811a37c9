"""Decides whether blobs are proposed, and the zoom. Reads a sample's tokens and pixels; writes a model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from uod_ray.arrays import Floats, Size
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.methods.features import Features
from uod_ray.parameters.regions import (
    BlobParameters,
    JoiningParameters,
    ProposalParameters,
    ZoomParameters,
)
from uod_ray.progress import say
from uod_ray.regions.deep.joining import ImageBlobs, fit_blobs, join
from uod_ray.regions.deep.zoom import likely_sides, zoom_for_blobs, zoom_for_regions
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row


class _Extract(NamedTuple):
    found: ImageBlobs
    patches: Floats
    grid: Size
    own_zoom: float
    """At which the backbone sees the image's own pixels."""


@dataclass(frozen=True)
class FitSurvey(FitStep):
    """The fields of a `BlobModel`, and the `zoom` of `dino.zoom=auto`."""

    NAME, VERSION, PARTS = "regions/survey", 3, 4

    features: Features
    side: int
    proposals: ProposalParameters
    blobs: BlobParameters
    joining: JoiningParameters
    zoom: ZoomParameters

    def depends_on(self) -> object:
        return self.features.key, self.proposals, self.blobs, self.joining, self.zoom

    @property
    def reads(self) -> list[RowStep[Any]]:
        return self.features.reads

    def extract(self, image: Image, sample_size: int) -> _Extract:
        features = self.features.of(image)
        found = features.image_blobs(self.proposals, self.blobs, self.joining)
        patches = features.tokens.patches.reshape(features.tokens.attention.size, -1)
        count = max(1, self.joining.patches // sample_size)
        chosen = np.random.default_rng(int(image.id, 16)).permutation(len(patches))[:count]
        return _Extract(found, patches[chosen], features.tokens.grid, max(image.size) / self.side)

    def compute(self, extracts: list[_Extract]) -> list[_Extract]:
        return extracts

    def combine(self, parts: Iterator[list[_Extract]]) -> Row:
        extracts = [extract for part in parts for extract in part]
        patches = np.concatenate([each.patches for each in extracts])
        model = fit_blobs([each.found for each in extracts], patches, self.joining)
        sides = []
        for found, _, grid, _ in extracts:
            proposals = join(found, model, self.joining) if model.is_used else found.regions
            sides.append(likely_sides(*proposals, grid, self.zoom))
        if model.is_used:
            own_zoom = float(np.median([each.own_zoom for each in extracts]))
            zoom = zoom_for_blobs(np.concatenate(sides), own_zoom, self.zoom)
        else:
            zoom = zoom_for_regions(np.concatenate(sides), self.zoom)
        return model._asdict() | {"zoom": zoom}


def run(context: Context, images: Images, features: Features) -> Features:
    """The `features` with their blobs, if those count, and with their closer view, if there is one."""
    config, recipe, tokens = context.config, context.config.experimental, features.tokens
    assert isinstance(tokens, Encode)
    parameters = recipe.proposals, recipe.blobs, recipe.joining, recipe.zoom
    sample = images.sample(config.seed, recipe.zoom.images)
    model = context.runner.fit(sample, FitSurvey(features, tokens.side, *parameters))
    if model.load()["is_used"]:
        say("small things stand out from their surroundings, so boxes are proposed from the pixels too")
        features = replace(features, blobs=model)
    zoom = config.dino.zoom
    if zoom == "auto":
        zoom = float(model.load()["zoom"])
        if zoom > 1:
            say(f"many objects are small, so the backbone also looks at zoom {zoom:g}: dino.zoom=1 is faster")
    return features if zoom == 1 else replace(features, zoomed=replace(tokens, zoom=zoom))
