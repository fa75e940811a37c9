"""From the settings to the backbone and the segmenter that they name."""

import pkgutil
from contextlib import suppress
from typing import TYPE_CHECKING

from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.models import model_folder
from uod_ray.models.runtimes import CPU, for_device
from uod_ray.models.segmenter import Segmenter
from uod_ray.models.weights import Weights, at_hand, find_weights

if TYPE_CHECKING:
    from uod_ray.models.vision_transformer import VisionTransformer

BACKBONES = {
    "dinov2": "uod_ray.models.dinov2:Dinov2",
    "dinov2_with_registers": "uod_ray.models.dinov2:Dinov2",
}
"""By the `model_type` of a config.json. A class is only named here, since importing it imports torch."""
SEGMENTERS = dict.fromkeys(("sam2", "sam2_video"), ("uod_ray.models.sam2:Sam2", "Sam2Model"))
"""Likewise, with the class of transformers that loads it."""
_CONTENT_OF_HUB_FILES = {"6cc6609eee33c7fd8abd6734": "e87e9ade6f6de98d5c7aca21"}
"""From `digest` to `content_digest` for facebook/dinov2-small, which an offline machine cannot look up."""


def load_backbone(weights: Weights, device: str) -> "VisionTransformer":
    backbone: VisionTransformer = pkgutil.resolve_name(BACKBONES[weights.described("model_type")])(weights)
    return backbone.to(device)


def load_segmenter(weights: Weights, device: str) -> Segmenter:
    ours, architecture = SEGMENTERS[weights.described("model_type")]
    segmenter: Segmenter = pkgutil.resolve_name(ours)(weights.load(device, architecture))
    return segmenter


def find_segmenter(config: Config) -> Weights:
    """Raises InputError if its weights cannot be had. In bfloat16 a prompt would have too few digits."""
    weights = find_weights("sam.model", config.sam.model, "float32")
    if (kind := weights.described("model_type")) not in tuple(SEGMENTERS):
        raise InputError(f"setting sam.model = {config.sam.model!r}: it is a {kind}, not a SAM 2")
    return weights


def find_dino(config: Config, revision: str | None = None) -> Weights:
    """`dino.model`, as a CPU would run it."""
    weights = find_weights("dino.model", config.dino.model, revision=revision)
    if (kind := weights.described("model_type")) not in tuple(BACKBONES):
        raise InputError(f"setting dino.model = {config.dino.model!r}: it is a {kind}, not a DINOv2")
    return for_device(weights, config.dino, CPU)


def find_backbone(config: Config, name: str, revision: str | None, digest: str) -> Weights:
    """`dino.model`, if it has the weights of the backbone that a detector records. Else InputError.

    `digest` may be either digest of `Weights`.
    """
    weights = find_dino(config)
    if (
        digest in (weights.content_digest, weights.digest)
        or _content_of(name, digest) == weights.content_digest
    ):
        return weights
    if revision and name == config.dino.model:  # the hub's model may have changed since
        with suppress(InputError):
            if (weights := find_dino(config, revision)).content_digest == digest:
                return weights
    which = f" at the revision {revision}" if revision else ""
    raise InputError(
        f"the model was trained on the backbone {name!r}{which}, and dino.model = {config.dino.model!r} "
        "has other weights: set dino.model to that backbone"
    )


def _content_of(name: str, files_digest: str) -> str | None:
    """The digest of the content of the files with `files_digest`, if they are known or still at `name`."""
    if files_digest in _CONTENT_OF_HUB_FILES:
        return _CONTENT_OF_HUB_FILES[files_digest]
    folder = at_hand(name)
    if folder and model_folder.files_digest(folder) == files_digest:
        return model_folder.content_digest(folder)
    return None
