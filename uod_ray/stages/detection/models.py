"""A detector that a job has trained, as the run stores and describes it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from uod_ray.detector.model import Detector
from uod_ray.detector.scale import Scale
from uod_ray.formats.model import Description, LearntRefinement, SavedModel
from uod_ray.models.refinement import Refinement
from uod_ray.models.weights import Weights
from uod_ray.stages.input.features import Encode


def saved_model(
    detector: Detector,
    tokens: Encode,
    scale: Scale,
    threshold: float,
    classes: Sequence[str | None],
    examples: Sequence[str] = (),
) -> SavedModel:
    weights = tokens.weights
    is_folder = weights.revision is None
    description = Description(
        backbone=Path(weights.name).name if is_folder else weights.name,
        backbone_is_folder=is_folder,
        backbone_revision=weights.revision,
        backbone_digest=weights.content_digest,
        side=tokens.side,
        zooms=list(scale.zooms),
        image_sides=list(scale.image_sides) if scale.image_sides else None,
        object_length=scale.object_length,
        threshold=threshold,
        refinement=None,
        classes=list(classes),
        examples=list(examples),
    )
    return SavedModel(detector, description)


def with_refinement(model: SavedModel, refinement: Refinement) -> SavedModel:
    weights, style = refinement.weights, refinement.style
    learnt = LearntRefinement(
        segmenter=weights.name if weights.revision else None,
        margins=list(map(float, style.margins)),
        trust=float(style.trust),
        lifts=list(style.lifts),
        threshold=refinement.threshold,
    )
    return replace(model, description=model.description.model_copy(update={"refinement": learnt}))


def manifest_entry(model: SavedModel, backbone: Weights) -> dict[str, Any]:
    """`model` of run.json. Unlike model.json, which is shared, it has the whole path of a local backbone."""
    return {
        "classes": model.description.classes,
        "threshold": model.description.threshold,
        "backbone": backbone.name,
        "digest": model.digest,
    }
