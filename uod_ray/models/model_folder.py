"""A model as transformers saves it: which files it needs, and digests of them."""

import hashlib
import json
from pathlib import Path
from typing import Any

from uod_ray.errors import InputError
from uod_ray.store.shards import key_of

CONFIG, _WHOLE, _INDEX = "config.json", "model.safetensors", "model.safetensors.index.json"
PATTERNS = (CONFIG, _INDEX, "*.safetensors")

_UNSEEN_IN_TENSORS = {
    "model_type": None,
    "num_attention_heads": 12,
    "hidden_act": "gelu",
    "layer_norm_eps": 1e-6,
}
"""The settings of a DINOv2 that change its output and no tensor's shape, with their values if left out."""
_CHUNK_BYTES = 2**24


def lacking(folder: Path) -> str:
    """The files that the model needs and `folder` does not have, in words."""
    return " and ".join(
        [name for name in (CONFIG, *weight_files(folder)) if not (folder / name).is_file()][:2]
    )


def read_config(folder: Path) -> dict[str, Any]:
    return _read_json(folder / CONFIG)


def files_digest(folder: Path) -> str:
    """Of the files as they were saved."""
    digests = []
    for file in sorted(folder.glob("*.safetensors")):
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return key_of(digests, json.dumps(read_config(folder)))


def content_digest(folder: Path) -> str:
    """Of what a DINOv2 computes, whatever the shards, the order of tensors or the config's spelling."""
    tensors: dict[str, object] = {}
    for name in weight_files(folder):
        try:
            tensors |= _tensor_digests(folder / name)
        except (ValueError, TypeError, LookupError, RecursionError):
            raise InputError(
                f"{folder / name} is damaged, or is no safetensors file: fetch it again"
            ) from None
    config = read_config(folder)
    return key_of(tensors, {name: config.get(name, usual) for name, usual in _UNSEEN_IN_TENSORS.items()})


def _tensor_digests(file: Path) -> dict[str, object]:
    """By name: type, shape and a digest of the bytes. Without torch, safetensors cannot read bfloat16."""
    digests: dict[str, object] = {}
    size = file.stat().st_size
    with file.open("rb") as stream:
        data_start = 8 + int.from_bytes(stream.read(8), "little")
        if data_start > size:
            raise ValueError("the header is cut short")
        header = dict(json.loads(stream.read(data_start - 8)))
        header.pop("__metadata__", None)
        for name, tensor in header.items():
            start, stop = tensor["data_offsets"]
            if not 0 <= start <= stop <= size - data_start:
                raise ValueError("a tensor is cut short")
            stream.seek(data_start + start)
            digest = hashlib.sha256()
            for at in range(start, stop, _CHUNK_BYTES):
                digest.update(stream.read(min(_CHUNK_BYTES, stop - at)))
            digests[name] = tensor["dtype"], tensor["shape"], digest.hexdigest()
    return digests


def weight_files(folder: Path) -> list[str]:
    """Those that transformers would load, or the one that it would miss."""
    if (folder / _WHOLE).is_file():
        return [_WHOLE]
    if (folder / _INDEX).is_file():
        shards = _read_json(folder / _INDEX).get("weight_map")
        return sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else [_WHOLE]
    return [_INDEX] if any(folder.glob("*-of-*.safetensors")) else [_WHOLE]


def _read_json(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{file}: not a model's configuration: {error}") from None
