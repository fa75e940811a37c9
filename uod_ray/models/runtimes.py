"""Which runtime and number type the backbone has on a device."""

from dataclasses import dataclass, replace

from uod_ray.config import DinoSettings
from uod_ray.errors import InputError
from uod_ray.models.weights import NumberType, Runtime, Weights, fastest_in_torch


@dataclass(frozen=True)
class Device:
    kind: str
    """`cpu`, `cuda` or `mps`."""
    has_bfloat16: bool = False
    """Whether a GPU has instructions for it. A T4 only emulates it, and is faster in float32."""


CPU = Device("cpu")


def for_device(weights: Weights, settings: DinoSettings, device: Device) -> Weights:
    """The same weights, with each `auto` of the settings replaced by the fastest choice for the device."""
    _check(settings)
    runtime: Runtime = "onnxruntime"
    dtype: NumberType = "int8"
    if device != CPU:
        runtime, dtype = "torch", "bfloat16" if device.has_bfloat16 else "float32"
    elif settings.runtime == "torch" or settings.dtype == "bfloat16":
        runtime, dtype = "torch", fastest_in_torch()
    dtype = dtype if settings.dtype == "auto" else settings.dtype
    return replace(weights, device=device.kind, runtime=runtime, dtype=dtype)


def own_device(settings: DinoSettings) -> Device:
    """For a model in this process."""
    return accepted(usable_gpu() if allows_gpu(settings) else CPU, settings)


def usable_gpu() -> Device:
    """The GPU that torch can compute on in this process, or else the CPU."""
    import torch

    kind = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:  # a card that is too old for this torch counts as available, and fails at its first operation
        torch.ones(1, device=kind).sum().item()
    except RuntimeError:
        return CPU
    return Device(kind, kind == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False))


def accepted(found: Device, settings: DinoSettings) -> Device:
    """`found`, unless the settings insist on another device."""
    if settings.device not in ("auto", found.kind):
        raise InputError(
            f"setting dino.device = {settings.device!r}: there is no such GPU that this torch can use"
        )
    return found


def allows_gpu(settings: DinoSettings) -> bool:
    return settings.device != "cpu" and settings.runtime != "onnxruntime" and settings.dtype != "int8"


def _check(settings: DinoSettings) -> None:
    if (settings.runtime, settings.dtype) in (("torch", "int8"), ("onnxruntime", "bfloat16")):
        raise InputError(
            f"setting dino.dtype = {settings.dtype!r}: the runtime {settings.runtime} has no such number "
            "type. Leave dino.runtime at auto"
        )
    if settings.device in ("cuda", "mps") and not allows_gpu(settings):
        raise InputError(
            f"setting dino.device = {settings.device!r}: onnxruntime and int8 are for CPUs. "
            "Leave dino.runtime and dino.dtype at auto"
        )
