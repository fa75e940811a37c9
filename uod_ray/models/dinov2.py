"""DINOv2 (Oquab et al., 2024) as a torch module that also gives two layers' attention. Needs `deep`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from uod_ray.models.vision_transformer import Features, VisionTransformer
from uod_ray.models.weights import Weights
from uod_ray.regions.deep.networks import DEVIATION, MEAN

_AFFINITY_DEPTH = 10 / 12
"""The last layers tell kinds apart. This one, the tenth of twelve, still tells instances apart."""
_AFFINITY_POWER = 3

Trunk = Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]
"""As `Transformer.forward`."""


@dataclass(frozen=True)
class Architecture:
    """The settings of a config.json, with the values that transformers gives those that are left out."""

    model_type: str = "dinov2"
    hidden_size: int = 768
    num_hidden_layers: int = 12
    num_attention_heads: int = 12
    mlp_ratio: float = 4
    use_swiglu_ffn: bool = False
    hidden_act: str = "gelu"
    qkv_bias: bool = True
    layer_norm_eps: float = 1e-6
    image_size: int = 224
    patch_size: int = 14
    num_register_tokens: int = 4

    @classmethod
    def of(cls, weights: Weights) -> Self:
        given = {field.name: weights.described(field.name) for field in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @property
    def has_registers(self) -> bool:
        return self.model_type == "dinov2_with_registers"

    @property
    def mlp_width(self) -> int:
        width = int(self.hidden_size * self.mlp_ratio)
        return (int(width * 2 / 3) + 7) // 8 * 8 if self.use_swiglu_ffn else width

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the tensors in its files."""
        width, patch, hidden = self.hidden_size, self.patch_size, self.mlp_width
        mlp = {"mlp.fc1": (hidden, width), "mlp.fc2": (width, hidden)}
        if self.use_swiglu_ffn:
            mlp = {"mlp.weights_in": (2 * hidden, width), "mlp.weights_out": (width, hidden)}
        attention = dict.fromkeys([*_QKV, "attention.output.dense"], (width, width))
        block: dict[str, tuple[int, ...]] = {"norm1": (width,), "norm2": (width,), **attention, **mlp}
        layers = {_PROJECTION: (width, 3, patch, patch), "layernorm": (width,)}
        shapes: dict[str, tuple[int, ...]] = {
            "embeddings.cls_token": (1, 1, width),
            "embeddings.position_embeddings": (1, 1 + (self.image_size // patch) ** 2, width),
        }
        if self.has_registers:
            shapes["embeddings.register_tokens"] = (1, self.num_register_tokens, width)
        for number in range(self.num_hidden_layers):
            layers |= {f"encoder.layer.{number}.{name}": shape for name, shape in block.items()}
            shapes |= {f"encoder.layer.{number}.layer_scale{half}.lambda1": (width,) for half in (1, 2)}
        for name, shape in layers.items():
            shapes[f"{name}.weight"] = shape
            if self.qkv_bias or not name.endswith(_QKV):
                shapes[f"{name}.bias"] = shape[:1]
        return shapes


_QKV = tuple(f"attention.attention.{name}" for name in ("query", "key", "value"))
_PROJECTION = "embeddings.patch_embeddings.projection"


class Affine(nn.Module):
    """A linear layer with given numbers: an (out, in) weight and an (out,) bias."""

    weight: Tensor
    bias: Tensor

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        super().__init__()
        self.register_buffer("weight", weight)
        self.register_buffer("bias", bias)

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight, self.bias)


class Block(nn.Module):
    """One layer. The gains of its norms and its layer scales are folded into the products beside them."""

    def __init__(self, tensors: Mapping[str, Tensor], architecture: Architecture) -> None:
        super().__init__()

        def after_norm(norm: str, *names: str) -> Affine:
            weight = torch.cat([tensors[f"{name}.weight"] for name in names])
            bias = (weight * tensors[f"{norm}.bias"]).sum(dim=1)
            if f"{names[0]}.bias" in tensors:
                bias += torch.cat([tensors[f"{name}.bias"] for name in names])
            return Affine(weight * tensors[f"{norm}.weight"], bias)

        def before_scale(name: str, scale: str) -> Affine:
            gain = tensors[f"{scale}.lambda1"]
            return Affine(gain[:, None] * tensors[f"{name}.weight"], gain * tensors[f"{name}.bias"])

        self.heads, self.is_gated = architecture.num_attention_heads, architecture.use_swiglu_ffn
        self.width, self.epsilon = architecture.hidden_size, architecture.layer_norm_eps
        self.qkv = after_norm("norm1", *_QKV)
        self.mix = before_scale("attention.output.dense", "layer_scale1")
        self.widen = after_norm("norm2", "mlp.weights_in" if self.is_gated else "mlp.fc1")
        self.narrow = before_scale("mlp.weights_out" if self.is_gated else "mlp.fc2", "layer_scale2")

    def project(self, states: Tensor) -> tuple[Tensor, ...]:
        """The query, key and value of (b, t, d) states, each (b, heads, t, d / heads)."""
        parts = self.qkv(self._norm(states)).reshape(
            states.shape[0], -1, 3, self.heads, self.width // self.heads
        )
        return tuple(parts.permute(2, 0, 3, 1, 4).unbind())

    def forward(self, states: Tensor, attended: Tensor) -> Tensor:
        """The next states, given what attention has made of the values."""
        states = states + self.mix.forward(attended.transpose(1, 2).flatten(2))
        hidden = self.widen(self._norm(states))
        if self.is_gated:
            gate, values = hidden.chunk(2, dim=-1)
            hidden = functional.silu(gate) * values
        else:
            hidden = functional.gelu(hidden)
        return states + self.narrow.forward(hidden)

    def _norm(self, states: Tensor) -> Tensor:
        return functional.layer_norm(states, (self.width,), eps=self.epsilon).to(self.qkv.weight.dtype)


class Transformer(nn.Module):
    """Nearly all of the arithmetic, which another runtime can take over."""

    gain: Tensor
    offset: Tensor

    def __init__(self, tensors: Mapping[str, Tensor], architecture: Architecture) -> None:
        super().__init__()
        depth, weight = architecture.num_hidden_layers, tensors[f"{_PROJECTION}.weight"]
        self.middle = round(_AFFINITY_DEPTH * depth) - 1
        self.embed = Affine(weight.permute(0, 2, 3, 1).flatten(1), torch.zeros(len(weight)))
        self.blocks: Any = nn.ModuleList(
            Block(_below(tensors, f"encoder.layer.{number}."), architecture) for number in range(depth)
        )
        self.register_buffer("gain", tensors["layernorm.weight"])
        self.register_buffer("offset", tensors["layernorm.bias"])

    def forward(self, patches: Tensor, positions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From the (b, t, 3 patch^2) pixels of t tokens, and the (t, d) that is added to their embeddings.

        Gives the (b, t, d) last states, the (b, t, t) attention of the middle layer, and the (b, 1, t)
        attention of the first token in the last layer. Attention is the mean over the heads.
        """
        # The states are summed in float32: in fewer digits, a few very large channels swallow what is added.
        dtype = self.gain.dtype
        states = self.embed(patches.to(dtype)) + positions
        for number, block in enumerate(self.blocks):
            query, key, value = block.project(states)
            # Torch's own attention is faster, except in bfloat16 on a CPU.
            if number == self.middle or (states.is_cpu and dtype == torch.bfloat16):
                maps = _attention(query, key)
                attended = torch.stack([own @ value[:, head] for head, own in enumerate(maps)], dim=1)
            else:
                attended = functional.scaled_dot_product_attention(query, key, value)
            if number == self.middle:
                middle = _mean(maps)
            states = block(states, attended)
        last = _mean(_attention(query[:, :, :1], key))
        states = functional.layer_norm(
            states.to(dtype), (block.width,), self.gain, self.offset, block.epsilon
        )
        return states, middle, last


class Dinov2(VisionTransformer):
    """With or without registers."""

    first_tokens: Tensor
    places: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, weights: Weights) -> None:
        architecture = Architecture.of(weights)
        if architecture.hidden_act != "gelu" and not architecture.use_swiglu_ffn:
            raise weights.fault(f"has the activation {architecture.hidden_act!r}, and a DINOv2 has 'gelu'")
        super().__init__(architecture.patch_size)
        tensors = weights.tensors(architecture.shapes())
        positions = tensors["embeddings.position_embeddings"][0]
        first, side = [tensors["embeddings.cls_token"][0] + positions[0]], math.isqrt(len(positions) - 1)
        if architecture.has_registers:
            first.append(tensors["embeddings.register_tokens"][0])
        places = (positions[1:] + tensors[f"{_PROJECTION}.bias"]).view(1, side, side, -1)
        self.register_buffer("first_tokens", torch.cat(first))
        self.register_buffer("places", places.permute(0, 3, 1, 2))
        self.register_buffer("mean", torch.tensor(MEAN).repeat(self.patch**2))
        self.register_buffer("deviation", torch.tensor(DEVIATION).repeat(self.patch**2))
        self._antialias, self._first = architecture.has_registers, len(self.first_tokens)
        transformer = Transformer(tensors, architecture)
        self.trunk: Trunk
        if weights.runtime == "onnxruntime":
            from uod_ray.models.dinov2_graph import GraphTransformer

            self.trunk = GraphTransformer(transformer, weights.dtype == "int8", torch.get_num_threads())
        else:
            self.trunk = transformer.to(getattr(torch, weights.dtype))

    def forward(self, pixels: Tensor) -> Features:
        patch, first = self.patch, self._first
        count, height, width = pixels.shape[0], pixels.shape[1] // patch, pixels.shape[2] // patch
        patches = pixels.reshape(count, height, patch, width, 3 * patch).transpose(2, 3)
        patches = (patches.reshape(count, height * width, -1).float() / 255 - self.mean) / self.deviation
        places = functional.interpolate(
            self.places, (height, width), mode="bicubic", antialias=self._antialias
        )
        positions = torch.cat([self.first_tokens, places[0].permute(1, 2, 0).flatten(0, 1)])
        states, middle, last = self.trunk(functional.pad(patches, (0, 0, first, 0)), positions)
        # The Bhattacharyya coefficient of two patches' attention over the patches.
        roots = functional.normalize(middle[:, first:, first:].sqrt(), dim=-1).to(states.dtype)
        return Features(
            states[:, first:].reshape(count, height, width, -1).float(),
            (roots @ roots.transpose(1, 2)).float() ** _AFFINITY_POWER,
            last[:, 0, first:].reshape(count, height, width),
            states[:, 0].float(),
        )


def _attention(query: Tensor, key: Tensor) -> list[Tensor]:
    """Each head's weights. Head by head they stay in the cache."""
    query = query * query.shape[-1] ** -0.5
    pairs = zip(query.unbind(1), key.unbind(1), strict=True)
    return [(own @ keys.transpose(1, 2)).softmax(dim=-1) for own, keys in pairs]


def _mean(maps: list[Tensor]) -> Tensor:
    return sum((own.float() for own in maps[1:]), maps[0].float()) / len(maps)


def _below(tensors: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}
