"""From the settings to the proposal and descriptor methods that they name."""

from dataclasses import dataclass
from typing import Any

from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.methods import builtin
from uod_ray.methods.plugins import MethodSpec, plug_in
from uod_ray.methods.weights import Weights, find_weights
from uod_ray.regions.classic.selective_search import contrib_module
from uod_ray.store.shards import key_of

_DINO_TYPES = ("dinov2", "dinov2_with_registers")


@dataclass(frozen=True)
class Methods:
    config: Config
    dino: Weights | None
    cnn: Weights | None

    def proposer(self) -> MethodSpec:
        setting, chosen = "proposals.method", self.config.proposals
        match chosen.method:
            case "prim":
                return _ours(setting, builtin.RandomizedPrim, None)
            case "selective-search":
                contrib_module()
                return _ours(setting, builtin.SelectiveSearch, chosen.mode, chosen.mode)
            case "foreground":
                return _ours(setting, builtin.Foreground, None, uses_features=True)
        return plug_in(setting, chosen.method, "propose")

    def describer(self) -> MethodSpec:
        setting, cnn = "descriptor.method", self.config.cnn
        match self.config.descriptor.method:
            case "who":
                return _ours(setting, builtin.Hog, None)
            case "cnn":
                return _ours(
                    setting, builtin.Cnn, [self.cnn and self.cnn.key, cnn], self.cnn, cnn, wants_gpu=True
                )
            case "dino":
                return _ours(setting, builtin.PooledTokens, None, uses_features=True)
        return plug_in(setting, self.config.descriptor.method, "describe")


def find_methods(config: Config) -> Methods:
    """Raise InputError, before any work, if a package, a model or a user's class is missing."""
    dino = cnn = None
    if config.proposals.method == "foreground" or config.descriptor.method == "dino":
        dino = find_dino(config)
    elif config.objects.masks:
        raise InputError(
            "setting objects.masks = true: a mask starts from DINOv2's tokens, which these methods do not "
            "compute. Use the deep preset"
        )
    if config.descriptor.method == "cnn":
        cnn = find_weights("cnn.model", config.cnn.model, config.cnn.dtype)
        layers = [f"stage{number}" for number, _ in enumerate(cnn.described("depths") or [], 1)]
        if config.cnn.layer not in layers:
            has = ", ".join(layers) or "no stages, so it is no convolutional backbone"
            raise InputError(f"setting cnn.layer = {config.cnn.layer!r}: {config.cnn.model} has {has}")
    methods = Methods(config, dino, cnn)
    methods.proposer()
    methods.describer()
    return methods


def find_dino(config: Config) -> Weights:
    weights = find_weights("dino.model", config.dino.model, config.dino.dtype)
    if (kind := weights.described("model_type")) not in _DINO_TYPES:
        raise InputError(f"setting dino.model = {config.dino.model!r}: it is a {kind}, not a DINOv2")
    return weights


def _ours(setting: str, method: type, depends_on: object, *arguments: Any, **traits: bool) -> MethodSpec:
    name = f"{method.__module__}:{method.__name__}"
    return MethodSpec(setting, name, key_of(method.__name__, depends_on), arguments, **traits)
