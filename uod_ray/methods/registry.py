"""From the settings to the proposal and descriptor methods that they name."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from uod_ray.config import Config, DescriptorSettings, ProposalSettings
from uod_ray.errors import InputError
from uod_ray.methods import builtin, model_folder
from uod_ray.methods.plugins import MethodSpec, method_spec, plug_in
from uod_ray.methods.weights import Weights, at_hand, find_weights
from uod_ray.regions.classic.selective_search import contrib_module
from uod_ray.store.shards import key_of

_DINO_TYPES = ("dinov2", "dinov2_with_registers")
_CONTENT_OF_HUB_FILES = {"6cc6609eee33c7fd8abd6734": "e87e9ade6f6de98d5c7aca21"}
"""From `digest` to `content_digest` for facebook/dinov2-small, which an offline machine cannot look up."""


@dataclass(frozen=True)
class Methods:
    proposer: MethodSpec
    describer: MethodSpec
    dino: Weights | None
    """If either uses its features."""


def find_methods(config: Config) -> Methods:
    """Raise InputError, before any work, if a package, a model or a user's class is missing."""
    _check_arguments("proposals", config.proposals)
    _check_arguments("descriptor", config.descriptor)
    proposer, describer = _proposer(config), _describer(config)
    if proposer.uses_features or describer.uses_features:
        return Methods(proposer, describer, find_dino(config))
    if config.objects.masks:
        raise InputError(
            "setting objects.masks = true: a mask starts from DINOv2's tokens, which these methods do not "
            "compute. Use the deep preset"
        )
    return Methods(proposer, describer, None)


def find_dino(config: Config, revision: str | None = None) -> Weights:
    weights = find_weights("dino.model", config.dino.model, config.dino.dtype, revision)
    if (kind := weights.described("model_type")) not in _DINO_TYPES:
        raise InputError(f"setting dino.model = {config.dino.model!r}: it is a {kind}, not a DINOv2")
    return weights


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


def _proposer(config: Config) -> MethodSpec:
    chosen = config.proposals
    match chosen.method:
        case "prim":
            return _ours("proposals", builtin.RandomizedPrim)
        case "selective-search":
            contrib_module()
            return _ours("proposals", builtin.SelectiveSearch, chosen.mode, mode=chosen.mode)
        case "foreground":
            parameters = config.experimental.proposals
            return _ours("proposals", builtin.Foreground, parameters, parameters=parameters)
    return plug_in("proposals", chosen.method, chosen.arguments)


def _describer(config: Config) -> MethodSpec:
    match config.descriptor.method:
        case "who":
            return _ours("descriptor", builtin.Hog)
        case "cnn":
            weights = _find_cnn(config)
            return _ours(
                "descriptor", builtin.Cnn, [weights.key, config.cnn], weights=weights, settings=config.cnn
            )
        case "dino":
            return _ours("descriptor", builtin.PooledTokens)
    return plug_in("descriptor", config.descriptor.method, config.descriptor.arguments)


def _find_cnn(config: Config) -> Weights:
    weights = find_weights("cnn.model", config.cnn.model, config.cnn.dtype)
    layers = [f"stage{number}" for number, _ in enumerate(weights.described("depths") or [], 1)]
    if config.cnn.layer not in layers:
        has = ", ".join(layers) or "no stages, so it is no convolutional backbone"
        raise InputError(f"setting cnn.layer = {config.cnn.layer!r}: {config.cnn.model} has {has}")
    return weights


def _check_arguments(section: str, chosen: ProposalSettings | DescriptorSettings) -> None:
    if chosen.arguments and ":" not in chosen.method:
        raise InputError(
            f"setting {section}.arguments is for a class of your own, and {section}.method is "
            f"{chosen.method!r}: name your module:Class there"
        )


def _ours(section: str, method: type, depends_on: object = None, **arguments: Any) -> MethodSpec:
    name = f"{method.__module__}:{method.__name__}"
    return method_spec(section, name, arguments, key_of(method.__name__, depends_on))
