"""From the settings to the proposal and descriptor methods that they name."""

from dataclasses import dataclass
from typing import Any

from uod_ray.config import Config, DescriptorSettings, ProposalSettings
from uod_ray.detector.scale import WHOLE_ZOOM
from uod_ray.errors import InputError
from uod_ray.methods import builtin
from uod_ray.methods.plugins import MethodSpec, method_spec, plug_in
from uod_ray.models.registry import find_dino
from uod_ray.models.weights import Weights, find_weights
from uod_ray.regions.classic.selective_search import contrib_module
from uod_ray.store.shards import key_of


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
    if config.has_detector and config.dino.zoom != "auto" and config.dino.zoom > WHOLE_ZOOM:
        raise InputError(
            f"setting dino.zoom = {config.dino.zoom:g}: in discover it must be at most {WHOLE_ZOOM}. "
            "learn and detect can look closer"
        )
    proposer, describer = _proposer(config), _describer(config)
    if proposer.uses_features or describer.uses_features:
        return Methods(proposer, describer, find_dino(config))
    if config.objects.masks and config.objects.refine != "sam":
        raise InputError(
            "setting objects.masks = true: a mask starts from DINOv2's tokens, which these methods do not "
            "compute. Use the deep preset"
        )
    return Methods(proposer, describer, None)


def _proposer(config: Config) -> MethodSpec:
    chosen = config.proposals
    match chosen.method:
        case "prim":
            return _ours("proposals", builtin.RandomizedPrim)
        case "selective-search":
            contrib_module()
            return _ours("proposals", builtin.SelectiveSearch, chosen.mode, mode=chosen.mode)
        case "foreground":
            recipe = config.experimental
            # Where the blobs count, the key of their model covers the other two.
            parts = {"parameters": recipe.proposals, "blobs": recipe.blobs, "joining": recipe.joining}
            depends_on = builtin.Foreground.VERSION, recipe.proposals
            return _ours("proposals", builtin.Foreground, depends_on, **parts)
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
