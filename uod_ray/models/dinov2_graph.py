"""DINOv2's transformer in ONNX Runtime, with its products in float32 or in 8 bits. Needs the extra `deep`.

A few channels of DINOv2's states are a hundred times the others, and 8 bits cannot hold both. So the states
are kept in a rotated basis, in which every channel has about the same size (QuaRot, Ashkboos et al., 2024).
That needs no sample of images, and each token is rounded on its own.
"""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from uod_ray.arrays import Doubles
from uod_ray.models.graph import Graph, Session, Value

if TYPE_CHECKING:
    from uod_ray.models.dinov2 import Affine, Block, Transformer

_EXACT_BLOCKS = 1
"""The first block stays in float32. In 8 bits it would add several times the error of all others together."""
_STEPS_PER_DEVIATION = 30
"""Rotated and normalised states are nearly Gaussian, so 127 steps reach 4.2 standard deviations."""
_LEAST_GELU, _GELU_ZERO = -0.17, 20
"""GELU is never below the first, so only this many of the 255 steps go to its negative values."""
_ZERO = 128


class GraphTransformer:
    """Called as the `Transformer` that it is made from."""

    def __init__(self, transformer: "Transformer", in_8_bits: bool, threads: int) -> None:
        self._session = Session(_write(transformer, in_8_bits), threads)

    def __call__(self, patches: Tensor, positions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        outputs = [self._session({"patches": own, "positions": positions.numpy()}) for own in patches.numpy()]
        states, middle, last = (torch.from_numpy(np.stack(parts)) for parts in zip(*outputs, strict=True))
        return states, middle, last


class _Product(NamedTuple):
    """Of row vectors: x @ weight + bias."""

    weight: Doubles
    bias: Doubles

    @classmethod
    def of(cls, layer: "Affine") -> "_Product":
        return cls(layer.weight.double().numpy().T, layer.bias.double().numpy())

    def then(self, matrix: Doubles) -> "_Product":
        return _Product(self.weight @ matrix, self.bias @ matrix)

    def after(self, matrix: Doubles) -> "_Product":
        return _Product(matrix @ self.weight, self.bias)


def _write(transformer: "Transformer", in_8_bits: bool) -> bytes:
    graph, (length, pixels) = Graph(), transformer.embed.weight.shape
    embedded = graph(
        "MatMul", graph.input("patches", "tokens", pixels), _Product.of(transformer.embed).weight
    )
    states = graph("Add", embedded, graph.input("positions", "tokens", length))
    is_rotated = False
    for number, block in enumerate(transformer.blocks):
        if in_8_bits and number == _EXACT_BLOCKS:
            states, is_rotated = graph("MatMul", states, _rotation(length)), True
        layer = (_RoundedLayer if is_rotated else _Layer)(graph, block)
        query, key, value = layer.project(states)
        if number == transformer.middle:
            maps = layer.attention(query, key)
            middle = graph("Mean", *maps)
            values = graph.several(block.heads, "Split", value, axis=1, num_outputs=block.heads)
            heads = [graph("MatMul", *pair) for pair in zip(maps, values, strict=True)]
            attended = graph("Concat", *heads, axis=1)
        else:
            batches = [graph("Unsqueeze", part, [0]) for part in (query, key, value)]
            attended = graph("Squeeze", graph("MultiHeadAttention", *batches, num_heads=block.heads), [0])
        states = layer.finish(states, attended)
    last = graph("Mean", *layer.attention(graph("Slice", query, [0], [1]), key))
    if is_rotated:
        states = graph("MatMul", states, _rotation(length).T)
    gain, offset = transformer.gain.numpy(), transformer.offset.numpy()
    return graph.file(graph("LayerNormalization", states, gain, offset, epsilon=block.epsilon), middle, last)


class _Layer:
    """Writes the nodes of one `Block`, for (t, d) states."""

    def __init__(self, graph: Graph, block: "Block") -> None:
        self.graph, self.block = graph, block
        self.qkv, self.mix, self.widen, self.narrow = map(
            _Product.of, (block.qkv, block.mix, block.widen, block.narrow)
        )

    def project(self, states: Value) -> list[Value]:
        return self.after_norm(states, self.qkv, parts=3)

    def attention(self, query: Value, key: Value) -> list[Value]:
        """Each head's weights."""
        graph, heads = self.graph, self.block.heads
        queries, keys = (
            graph.several(heads, "Split", part, axis=1, num_outputs=heads) for part in (query, key)
        )
        scale = (self.block.width // heads) ** -0.5
        pairs = zip(queries, keys, strict=True)
        return [graph("Softmax", graph("Gemm", *pair, alpha=scale, transB=1)) for pair in pairs]

    def finish(self, states: Value, attended: Value) -> Value:
        graph = self.graph
        states = graph("Add", states, self.times(attended, self.mix))
        if self.block.is_gated:
            gate, values = self.after_norm(states, self.widen, parts=2)
            hidden = graph("Mul", graph("Mul", gate, graph("Sigmoid", gate)), values)
            return graph("Add", states, self.times(hidden, self.narrow))
        (hidden,) = self.after_norm(states, self.widen, parts=1)
        return graph("Add", states, self.gelu_times(hidden, self.narrow))

    def after_norm(self, states: Value, product: _Product, parts: int) -> list[Value]:
        normal = self.norm(states, 1)
        return [self.times(normal, part) for part in _split(product, parts)]

    def norm(self, states: Value, gain: float) -> Value:
        gains = np.full(self.block.width, gain, np.float32)
        return self.graph("LayerNormalization", states, gains, epsilon=self.block.epsilon)

    def times(self, values: Value, product: _Product) -> Value:
        return self.graph("Gemm", values, *product)

    def gelu_times(self, values: Value, product: _Product) -> Value:
        return self.times(self.graph("Gelu", values), product)


class _RoundedLayer(_Layer):
    """The same in 8 bits, for rotated states. Attention stays in float32."""

    def __init__(self, graph: Graph, block: "Block") -> None:
        super().__init__(graph, block)
        rotation = _rotation(block.width)
        # Attention mixes a head's values linearly, so they can be rotated too.
        within_heads = block_diag(*block.heads * [_rotation(block.width // block.heads)])
        *query_and_key, value = _split(self.qkv, 3)
        qkv = _Product(*map(np.hstack, zip(*query_and_key, value.then(within_heads), strict=True)))
        self.qkv, self.mix = qkv.after(rotation.T), self.mix.after(within_heads.T).then(rotation)
        self.widen, self.narrow = self.widen.after(rotation.T), self.narrow.then(rotation)

    def after_norm(self, states: Value, product: _Product, parts: int) -> list[Value]:
        codes = self.graph("QuantizeLinear", self.norm(states, _STEPS_PER_DEVIATION), 1.0, np.uint8(_ZERO))
        step = 1 / _STEPS_PER_DEVIATION
        return [self._integer_product(codes, step, _ZERO, *part) for part in _split(product, parts)]

    def times(self, values: Value, product: _Product) -> Value:
        peaks = self.graph("ReduceMax", self.graph("Abs", values), [1])
        return self._by_token(
            values, self.graph("Max", self.graph("Div", peaks, 127.0), 1e-12), _ZERO, product
        )

    def gelu_times(self, values: Value, product: _Product) -> Value:
        graph = self.graph
        values = graph("FastGelu", values)
        steps = graph("Div", graph("ReduceMax", values, [1]), 255.0 - _GELU_ZERO)
        return self._by_token(values, graph("Max", steps, -_LEAST_GELU / _GELU_ZERO), _GELU_ZERO, product)

    def _by_token(self, values: Value, steps: Value, zero: int, product: _Product) -> Value:
        """With each token rounded to its own one of the (t, 1) `steps`."""
        graph = self.graph
        scaled = graph("Mul", values, graph("Reciprocal", steps))
        codes = graph("QuantizeLinear", scaled, 1.0, np.uint8(zero))
        sums = self._integer_product(codes, 1.0, zero, product.weight)
        return graph("Add", graph("Mul", sums, steps), product.bias)

    def _integer_product(
        self, codes: Value, step: float, zero: int, weight: Doubles, *bias: Doubles
    ) -> Value:
        rounded, steps = round_weights(weight)
        return self.graph("MatMulIntegerToFloat", codes, rounded, step, steps, np.uint8(zero), "", *bias)


def round_weights(weight: Doubles) -> tuple[np.ndarray, Doubles]:
    """An (in, out) weight as int8, and the (out,) size of each column's step.

    Without VNNI, a CPU adds the products of rows 2k and 2k + 1 with unsigned bytes in 16 bits, which
    saturate. So no such pair may add up to more than 128.
    """
    pairs = np.add.reduceat(weight, np.arange(0, len(weight), 2))
    steps = np.maximum(np.abs(weight).max(axis=0), np.abs(pairs).max(axis=0)) / 127 + 1e-30
    return np.rint(weight / steps).astype(np.int8), steps


def _split(product: _Product, parts: int) -> list[_Product]:
    return list(map(_Product, np.hsplit(product.weight, parts), np.split(product.bias, parts)))


@cache
def _rotation(length: int) -> Doubles:
    """A fixed, random orthogonal matrix that leaves constant vectors alone, so it commutes with a norm."""
    columns = np.random.default_rng(0).standard_normal((2, length, length))
    columns[:, :, 0] = 1
    first, second = np.linalg.qr(columns).Q
    return np.asarray(first @ second.T)
