"""Pretrained weights: found by the driver before any work, and loaded once in each actor."""

import hashlib
import json
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from llvmlite.binding import get_host_cpu_features

from uod_ray.errors import InputError
from uod_ray.execution.cluster import torch_device
from uod_ray.store.shards import key_of

NumberType = Literal["float32", "bfloat16"]

_CONFIG, _WEIGHTS, _INDEX = "config.json", "*.safetensors", "model.safetensors.index.json"
_UNUSED = ("num_batches_tracked", "mask_token", "pooler.")
"""Parameters that no feature depends on, and that checkpoints often leave out."""


@dataclass(frozen=True)
class Weights:
    """The driver's choice of model, which every node loads exactly."""

    setting: str
    name: str
    """A folder, or a model on the Hugging Face hub."""
    revision: str | None
    """The commit on the hub; None for a folder."""
    digest: str
    """Of the files, so the same on every machine."""
    dtype: NumberType
    config: str
    """The text of its config.json."""

    @property
    def key(self) -> str:
        """Changes with all that the model's output depends on."""
        return key_of(self.digest, self.dtype)

    @property
    def patch(self) -> int:
        """The side of a vision transformer's patch, in pixels."""
        return int(self.described("patch_size") or 14)

    def described(self, key: str) -> Any:
        return json.loads(self.config).get(key)

    def load(self) -> Any:
        """In an actor: the model, on the actor's GPU if it has one that works.

        Raises InputError if this node's files are not the driver's, or do not fit their config.json.
        """
        folder = _folder(self.setting, self.name, self.revision)
        if _digest(folder) != self.digest:
            raise self._fault(f"holds other weights on a worker than on the driver, in {folder}")
        import torch
        import transformers

        torch.set_num_threads(1)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            model, loading = transformers.AutoModel.from_pretrained(
                folder,
                dtype=getattr(torch, self.dtype),
                local_files_only=True,
                output_loading_info=True,
                ignore_mismatched_sizes=True,  # so that they are listed, and named below
            )
        except Exception as error:  # each file's reader has errors of its own
            reason = str(error).strip().partition("\n")[0]
            raise self._fault(f"cannot be loaded: {reason}") from None
        for kind, names in _misfits(model, loading).items():
            if names:
                raise self._fault(
                    f"has weights that do not fit its {_CONFIG}: {len(names)} {kind}, such as {min(names)}"
                )
        return model.to(torch_device()).eval()

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self.setting} = {self.name!r} {what}")


def find_weights(setting: str, name: str, dtype: NumberType | Literal["auto"] = "auto") -> Weights:
    """Download the model if need be, or say what is missing. Does not import torch, which takes seconds."""
    folder = _folder(setting, name, None)
    if dtype == "auto":  # without the processor's own instructions for it, bfloat16 is slower than float32
        dtype = "bfloat16" if get_host_cpu_features().get("avx512bf16") else "float32"
    name, revision = (str(folder), None) if Path(name).is_dir() else (name, folder.name)
    return Weights(setting, name, revision, _digest(folder), dtype, json.dumps(_read_json(folder / _CONFIG)))


def _misfits(model: Any, loading: dict[str, Any]) -> dict[str, list[str]]:
    """The parameters that transformers made up at random or dropped, with no more than a warning."""
    parts, prefix = dict(model.named_children()), f"{model.base_model_prefix}."
    # A checkpoint may have a head, such as a classifier, beside the parts that we use.
    spare = [name for name in loading["unexpected_keys"] if name.removeprefix(prefix).split(".")[0] in parts]
    found = {
        "missing": loading["missing_keys"],
        "of another shape": [name for name, *_ in loading["mismatched_keys"]],
        "left over": spare,
    }
    return {
        kind: [name for name in names if not any(word in name for word in _UNUSED)]
        for kind, names in found.items()
    }


def _digest(folder: Path) -> str:
    digests = []
    for file in sorted(folder.glob(_WEIGHTS)):
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return key_of(digests, json.dumps(_read_json(folder / _CONFIG)))


def _folder(setting: str, name: str, revision: str | None) -> Path:
    if not (find_spec("torch") and find_spec("transformers")):
        raise InputError(f"{setting} = {name!r} needs the extra `deep`: pip install 'uod-ray[deep]'")
    from huggingface_hub import snapshot_download

    if revision is None and Path(name).is_dir():
        if lacking := _lacking(folder := Path(name).resolve()):
            raise InputError(f"{setting} = {name!r}: the folder must hold {lacking}")
        return folder
    wanted, reason = [_CONFIG, _INDEX, _WEIGHTS], ""
    for cached in (True, False):  # weights that are at hand never cause a request
        try:
            folder = Path(
                snapshot_download(name, revision=revision, allow_patterns=wanted, local_files_only=cached)
            )
        except Exception as error:  # the hub's client has no common base for its errors
            reason = type(error).__name__
            continue
        if not (lacking := _lacking(folder)):
            return folder
        reason = f"it has no {lacking}"
    which = f" at the driver's revision {revision}" if revision else ""
    raise InputError(
        f"{setting} = {name!r} is no folder, and could not be had from huggingface.co{which} ({reason}): "
        f"put the model's {_CONFIG} and model.safetensors in a folder, and set {setting} to it"
    )


def _lacking(folder: Path) -> str:
    """The files that the model needs and `folder` does not have, in words."""
    weights = ["model.safetensors"]
    if not (folder / weights[0]).is_file():
        if (folder / _INDEX).is_file():
            shards = _read_json(folder / _INDEX).get("weight_map")
            weights = sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else weights
        elif any(folder.glob("*-of-*.safetensors")):
            weights = [_INDEX]
    return " and ".join([name for name in (_CONFIG, *weights) if not (folder / name).is_file()][:2])


def _read_json(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{file}: not a model's configuration: {error}") from None
