"""Pretrained weights: found by the driver before any work, and loaded once in each actor."""

import json
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from llvmlite.binding import get_host_cpu_features

from uod_ray.errors import InputError
from uod_ray.models import model_folder
from uod_ray.models.model_folder import CONFIG
from uod_ray.store.shards import key_of

if TYPE_CHECKING:
    from torch import Tensor

NumberType = Literal["float32", "bfloat16", "int8"]
Runtime = Literal["torch", "onnxruntime"]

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
    content_digest: str
    """Of the tensors and the settings that matter, however they were saved. A detector records it."""
    digest: str
    """Of the files as they are, so it covers every setting of any kind of model."""
    dtype: NumberType
    config: str
    """The text of its config.json."""
    runtime: Runtime = "torch"
    device: str = "cpu"
    """Where it is meant to run. If a GPU is full, a worker uses its CPU in the same number type."""

    @property
    def key(self) -> str:
        """Changes with all that the model's output depends on."""
        return key_of(self.digest, self.dtype, *([] if self.runtime == "torch" else [self.runtime]))

    @property
    def patch(self) -> int:
        """The side of a vision transformer's patch, in pixels."""
        return int(self.described("patch_size") or 14)

    @property
    def token_length(self) -> int:
        return int(self.described("hidden_size") or 768)

    def described(self, key: str) -> Any:
        return json.loads(self.config).get(key)

    def tensors(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, "Tensor"]:
        """In float32, by name. Raises InputError as `load` does, if they are not those of `shapes`."""
        from safetensors.torch import load_file

        folder, prefix = self._own_files(), f"{self.described('model_type')}."
        found: dict[str, Tensor] = {}
        for file in model_folder.weight_files(folder):
            found |= {name.removeprefix(prefix): value for name, value in load_file(folder / file).items()}
        shared = found.keys() & shapes.keys()
        reshaped = [name for name in shared if found[name].shape != shapes[name]]
        parts = {name.partition(".")[0] for name in shapes}
        self._check_fit(shapes.keys() - shared, reshaped, found.keys() - shared, parts)
        return {name: found[name].float() for name in shapes}

    def load(self, device: str = "cpu", architecture: str = "AutoModel") -> Any:
        """The model as transformers makes it, on a device of torch. `architecture` names its class there.

        Raises InputError if this node's files are not the driver's, or do not fit their config.json.
        """
        folder = self._own_files()
        import torch
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            model, loading = getattr(transformers, architecture).from_pretrained(
                folder,
                dtype=getattr(torch, _number_type(self.dtype, device)),
                local_files_only=True,
                output_loading_info=True,
                ignore_mismatched_sizes=True,  # so that they are listed, and named below
            )
        except Exception as error:  # each file's reader has errors of its own
            reason = str(error).strip().partition("\n")[0]
            raise self.fault(f"cannot be loaded: {reason}") from None
        reshaped = [name for name, *_ in loading["mismatched_keys"]]
        spare = [name.removeprefix(f"{model.base_model_prefix}.") for name in loading["unexpected_keys"]]
        self._check_fit(loading["missing_keys"], reshaped, spare, dict(model.named_children()))
        return model.to(device).eval()

    def _own_files(self) -> Path:
        folder = _folder(self.setting, self.name, self.revision)
        if model_folder.files_digest(folder) != self.digest:
            raise self.fault(f"holds other weights on a worker than on the driver, in {folder}")
        return folder

    def _check_fit(
        self, missing: Iterable[str], reshaped: Iterable[str], spare: Iterable[str], parts: Container[str]
    ) -> None:
        # A checkpoint may have a head, such as a classifier, beside the `parts` that we use.
        left_over = [name for name in spare if name.partition(".")[0] in parts]
        for kind, names in {"missing": missing, "of another shape": reshaped, "left over": left_over}.items():
            if used := [name for name in names if not any(word in name for word in _UNUSED)]:
                raise self.fault(
                    f"has weights that do not fit its {CONFIG}: {len(used)} {kind}, such as {min(used)}"
                )

    def fault(self, what: str) -> InputError:
        return InputError(f"{self.setting} = {self.name!r} {what}")


def find_weights(
    setting: str, name: str, dtype: NumberType | Literal["auto"] = "auto", revision: str | None = None
) -> Weights:
    """Download the model if need be, or say what is missing. Does not import torch, which takes seconds."""
    folder = _folder(setting, name, revision)
    is_folder = _own_folder(name, revision) is not None
    return Weights(
        setting=setting,
        name=str(folder) if is_folder else name,
        revision=None if is_folder else folder.name,
        content_digest=model_folder.content_digest(folder),
        digest=model_folder.files_digest(folder),
        dtype=fastest_in_torch() if dtype == "auto" else dtype,
        config=json.dumps(model_folder.read_config(folder)),
    )


def fastest_in_torch() -> NumberType:
    """On this machine's CPU. Without its own instructions for bfloat16, that is slower than float32."""
    return "bfloat16" if get_host_cpu_features().get("avx512bf16") else "float32"


def at_hand(name: str) -> Path | None:
    """The files of a model that is a folder, or in this machine's cache of the hub."""
    from uod_ray.models import hub

    folder = _own_folder(name, None) or hub.cached(name, None)
    return folder if folder and not model_folder.lacking(folder) else None


def _number_type(wanted: NumberType, device: str) -> NumberType:
    """A card that only emulates bfloat16, such as a T4, is faster in float32."""
    import torch

    if device == "cuda" and not torch.cuda.is_bf16_supported(including_emulation=False):
        return "float32"
    return wanted


def _own_folder(name: str, revision: str | None) -> Path | None:
    return Path(name).resolve() if revision is None and Path(name).is_dir() else None


def _folder(setting: str, name: str, revision: str | None) -> Path:
    if not all(map(find_spec, ("torch", "transformers", "onnx", "onnxruntime"))):
        raise InputError(f"{setting} = {name!r} needs the extra `deep`: pip install 'uod-ray[deep]'")
    from uod_ray.models import hub

    if folder := _own_folder(name, revision):
        if lacking := model_folder.lacking(folder):
            raise InputError(f"{setting} = {name!r}: the folder must hold {lacking}")
        return folder
    try:
        return hub.cached(name, revision) or hub.download(name, revision)
    except hub.Unavailable as cause:
        which = f" at the driver's revision {revision}" if revision else ""
        raise InputError(
            f"{setting} = {name!r} is no folder, and could not be had from huggingface.co{which}: {cause}. "
            f"Or put the model's {CONFIG} and model.safetensors in a folder, and set {setting} to it"
        ) from None
