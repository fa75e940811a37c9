"""Appearance similarity for Hough matching (Cho et al., CVPR 2015): a banded int16 matrix product.

Descriptors are quantised to 16 bits, which is as precise as the float16 that they are stored in. SIMD
multiplies twice as many int16 as float32, and integer sums are exact in any order.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from uod_ray.arrays import Floats, Indices
from uod_ray.jit import kernel

PANEL = 16
"""Descriptors that are interleaved, so that one vector holds the same two components of each."""

_TILE_ROWS = 8
_LENGTH = 32767  # of every scaled descriptor: a component fits 16 bits, and any sum of products 32


class Appearance(NamedTuple):
    """An image's descriptors, laid out for `band_products`. The last panel is filled up with zeros."""

    panels: NDArray[np.int32]
    """(panels, ceil(d / 2), PANEL), each element two int16 components."""
    steps: Floats
    """(panels * PANEL,) each descriptor's quantisation step."""


def quantize(descriptors: NDArray[np.floating[Any]]) -> Appearance:
    """Scale, round and interleave (p, d) descriptors."""
    count, components = descriptors.shape
    panels = np.empty((-(-count // PANEL), -(-components // 2), PANEL), np.int32)
    steps = np.zeros(len(panels) * PANEL, np.float32)
    if descriptors.dtype == np.float16:
        _quantize_halves(np.ascontiguousarray(descriptors).view(np.uint16), panels, steps)
    else:
        _quantize_singles(np.ascontiguousarray(descriptors, np.float32), panels, steps)
    if not np.isfinite(steps).all():
        raise ValueError("descriptors must be finite")
    return Appearance(panels, steps)


@kernel()
def _quantize_halves(bits: NDArray[np.uint16], panels: NDArray[np.int32], steps: Floats) -> None:
    """Numba has no float16, and NumPy converts it slowly: move the bits, then correct the exponent."""
    singles = np.empty((PANEL, bits.shape[1]), np.float32)
    for panel in range(len(panels)):
        first = panel * PANEL
        halves = bits[first : first + PANEL]
        for row in range(len(halves)):
            for i in range(bits.shape[1]):
                sign, size = halves[row, i] & 0x8000, halves[row, i] & 0x7FFF
                moved = np.uint32(sign << 16 | size << 13).view(np.float32)
                singles[row, i] = moved * np.float32(2.0**112 if size < 0x7C00 else np.inf)
        _quantize_singles(singles[: len(halves)], panels[panel:][:1], steps[first:])


@kernel(fastmath={"reassoc"})
def _quantize_singles(descriptors: Floats, panels: NDArray[np.int32], steps: Floats) -> None:
    count, components = descriptors.shape
    rounded = np.zeros(2 * panels.shape[1], np.int16)
    pairs = rounded.view(np.int32)
    panels[-1] = 0
    for box in range(count):
        energy = np.float32(0)
        for i in range(components):
            energy += descriptors[box, i] * descriptors[box, i]
        steps[box] = np.sqrt(energy) / _LENGTH
        scale = np.float32(1 / steps[box] if steps[box] > 0 else 0)
        for i in range(components):
            rounded[i] = np.int32(np.rint(descriptors[box, i] * scale))
        for i in range(len(pairs)):
            panels[box // PANEL, i, box % PANEL] = pairs[i]


@kernel()
def band_products(a: Appearance, b: Appearance, band: Indices, first: int, out: Floats) -> None:
    """Set `out[k - first, m]` to the dot product of a's k-th and b's m-th descriptor.

    `band` is (2, rows): the start and stop of the columns m wanted in each row from `first` on, both
    ascending. Other elements of `out`, (rows, len(b.steps)), are unspecified. `first` begins a panel.
    """
    rows = band.shape[1]
    sums = np.empty((_TILE_ROWS, len(b.steps)), np.int32)
    for top in range(0, rows, _TILE_ROWS):
        bottom = min(top + _TILE_ROWS, rows)
        panel_a, lane = divmod(first + top, PANEL)
        for panel_b in range(band[0, top] // PANEL, -(-band[1, bottom - 1] // PANEL)):
            _multiply_tile(a.panels[panel_a], lane, b.panels[panel_b], sums[:, panel_b * PANEL :])
        for row in range(top, bottom):
            step = a.steps[first + row]
            for m in range(np.uint64(band[0, row]), np.uint64(band[1, row])):
                out[row, m] = np.float32(sums[row - top, m]) * (step * b.steps[m])


@intrinsic  # type: ignore[untyped-decorator]
def _multiply_tile(_: Any, panel_a: Any, lane: Any, panel_b: Any, tile: Any) -> Any:
    """`tile[r, c]` = descriptor `lane + r` of `panel_a` times descriptor `c` of `panel_b`.

    Numba cannot keep a tile of sums in registers, so this loop is written in LLVM's portable vectors.
    """
    word = ir.IntType(32)
    words, shorts = ir.VectorType(word, PANEL), ir.VectorType(ir.IntType(16), 2 * PANEL)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3))

        def pick(vector: Any, lanes: Any) -> Any:
            return builder.shuffle_vector(vector, vector, words(list(lanes)))

        def widen(pairs: Any) -> Any:
            return builder.sext(builder.bitcast(pairs, shorts), ir.VectorType(word, 2 * PANEL))

        def vector_at(array: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, words.as_pointer()), [index])

        sums = [cgutils.alloca_once_value(builder, words(None)) for _ in range(_TILE_ROWS)]
        with cgutils.for_range(builder, builder.extract_value(a.shape, 0)) as loop:
            columns = widen(builder.load(vector_at(b, loop.index), align=4))
            rows = builder.gep(builder.bitcast(vector_at(a, loop.index), word.as_pointer()), [arguments[1]])
            for row, total in enumerate(sums):
                pair = builder.load(builder.gep(rows, [word(row)]))
                repeated = pick(builder.insert_element(words(None), pair, word(0)), [0] * PANEL)
                products = builder.mul(widen(repeated), columns)
                even, odd = (pick(products, range(start, 2 * PANEL, 2)) for start in (0, 1))
                builder.store(builder.add(builder.load(total), builder.add(even, odd)), total)
        for row, total in enumerate(sums):
            corner = [context.get_constant(types.intp, index) for index in (row, 0)]
            start = cgutils.get_item_pointer(context, builder, signature.args[3], out, corner)
            builder.store(builder.load(total), builder.bitcast(start, words.as_pointer()), align=4)

    return types.void(panel_a, lane, panel_b, tile), generate
