"""Pretrained weights: found by the driver before any work, and loaded once in each actor."""

import hashlib
import json
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_features

from uod_ray.errors import InputError
from uod_ray.execution.cluster import holds_gpu
from uod_ray.store.shards import key_of

_CONFIG, _WEIGHTS = "config.json", "*.safetensors"


@dataclass(frozen=True)
class Weights:
    setting: str
    name: str
    """A folder, or a model on the Hugging Face hub."""
    digest: str
    config: str
    """The text of its config.json."""

    def described(self, key: str) -> Any:
        return json.loads(self.config).get(key)

    def load(self) -> Any:
        """In an actor: the model, on the actor's GPU if it has one."""
        folder = _folder(self.setting, self.name)
        import torch
        import transformers

        torch.set_num_threads(1)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        gpu = holds_gpu() and torch.cuda.is_available()
        # Without the processor's own instructions for it, bfloat16 is slower than float32.
        short = torch.cuda.is_bf16_supported() if gpu else get_host_cpu_features().get("avx512bf16")
        try:
            model = transformers.AutoModel.from_pretrained(
                folder, dtype=torch.bfloat16 if short else torch.float32, local_files_only=True
            )
        except Exception as error:  # each file's reader has errors of its own
            reason = str(error).strip().partition("\n")[0]
            raise InputError(f"{self.setting} = {self.name!r} cannot be loaded: {reason}") from None
        return model.to("cuda" if gpu else "cpu").eval()


def find_weights(setting: str, name: str) -> Weights:
    """Download the model if need be, or say what is missing. Does not import torch, which takes seconds."""
    folder, digests = _folder(setting, name), []
    for file in sorted(folder.glob(_WEIGHTS)):
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    try:
        config = json.dumps(dict(json.loads((folder / _CONFIG).read_bytes())))
    except (ValueError, TypeError) as error:
        raise InputError(f"{folder / _CONFIG}: not a model's configuration: {error}") from None
    return Weights(setting, str(folder) if Path(name).is_dir() else name, key_of(digests, config), config)


def _folder(setting: str, name: str) -> Path:
    if not (find_spec("torch") and find_spec("transformers")):
        raise InputError(f"{setting} = {name!r} needs the extra `deep`: pip install 'uod-ray[deep]'")
    from huggingface_hub import snapshot_download

    if Path(name).is_dir():
        if _is_whole(folder := Path(name).resolve()):
            return folder
        raise InputError(f"{setting} = {name!r}: the folder must hold {_CONFIG} and model.safetensors")
    reason = f"it has no {_WEIGHTS}"
    for cached in (True, False):  # weights that are at hand never cause a request
        try:
            folder = Path(
                snapshot_download(name, allow_patterns=[_CONFIG, _WEIGHTS], local_files_only=cached)
            )
        except Exception as error:  # the hub's client has no common base for its errors
            reason = type(error).__name__
            continue
        if _is_whole(folder):
            return folder
    raise InputError(
        f"{setting} = {name!r} is no folder, and could not be had from huggingface.co ({reason}): "
        f"put the model's {_CONFIG} and model.safetensors in a folder, and set {setting} to it"
    )


def _is_whole(folder: Path) -> bool:
    return (folder / _CONFIG).is_file() and any(folder.glob(_WEIGHTS))
