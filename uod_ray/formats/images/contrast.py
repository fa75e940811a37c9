"""Tone mapping to 8 bits: a linear contrast stretch that is robust to hot pixels and no-data values.

Values that fill a usual range (8 to 16 bits, or 0 to 1) are scaled by it, so that a 16-bit photo equals its
8-bit twin. Any others are stretched between bounds taken from the percentiles of a median-filtered sample.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Pixels

_SAMPLE_PIXELS = 2**18
_BLOCK_VALUES = 2**20
_PERCENTILES = (0.5, 99.5)
_FENCE = 0.25
"""How far beyond the percentiles a bound may lie, as a share of their distance."""
_LEAST_RANGE_IN_NOISE = 25
"""Sparse objects on a noisy background are not clipped so hard that the noise fills the range."""
_MANY_LEVELS = 16
_BIT_DEPTHS = (8, 10, 12, 14, 16)
_FILLED = 0.6
_FILLED_BY_A_PHOTO = 0.4
"""A colour image that needs all 16 bits is most likely a photo, which may well be hazy."""


class _Scale(NamedTuple):
    """The values that become 0 and 255."""

    black: float
    white: float


def to_eight_bits(
    values: np.ndarray,
    no_data: float | None = None,
    visible: np.ndarray | None = None,
    *,
    separate_bands: bool = False,
) -> Pixels:
    """Map (height, width, bands) values of any real type to 0-255. Unsigned bytes stay as they are.

    NaN and `no_data` become black. Only pixels of the (height, width) mask `visible` decide on the scale.
    Bands share one scale, which keeps the hue, unless they are `separate_bands`.
    """
    return tone_map(values, no_data, visible, separate_bands=separate_bands)(values)


def tone_map(
    values: np.ndarray, no_data: float | None, visible: np.ndarray | None, *, separate_bands: bool
) -> Callable[[np.ndarray], Pixels]:
    """The mapping that `to_eight_bits` chooses for `values`, for other values of the same image."""
    if values.dtype == np.uint8:
        return np.asarray
    step = math.ceil(math.sqrt(values.shape[0] * values.shape[1] / _SAMPLE_PIXELS))
    with np.errstate(all="ignore"):
        sample = _known(values[::step, ::step], no_data)
        sample[np.isinf(sample)] = np.nan
        if visible is not None:
            sample[~visible[::step, ::step]] = np.nan
        parts = np.dsplit(sample, sample.shape[2]) if separate_bands else [sample]
        black, white = np.array([_scale(part, values.dtype.kind == "f") for part in parts]).T
    return partial(_mapped, no_data, black, white)


def _mapped(no_data: float | None, black: Doubles, white: Doubles, values: np.ndarray) -> Pixels:
    pixels, rows = np.empty(values.shape, np.uint8), max(_BLOCK_VALUES // values[0].size, 1)
    with np.errstate(all="ignore"):
        for top in range(0, len(values), rows):
            levels = (_known(values[top : top + rows], no_data) - black) * (255 / (white - black))
            pixels[top : top + rows] = np.floor(np.nan_to_num(levels).clip(0, 255) + 0.5)
    return pixels


def _known(values: np.ndarray, no_data: float | None) -> Doubles:
    known = values.astype(np.float64)
    if no_data is not None:
        # Compared in the values' own type, to which a float32 file has rounded it.
        known[values == no_data] = np.nan
    return known


def _scale(sample: Doubles, is_float: bool) -> _Scale:
    raw = sample[~np.isnan(sample)]
    if not raw.size:
        return _Scale(0, 1)
    if _was_eight_bit(raw):
        return _of_depth(16)
    # What survives a median filter is part of the scene, and not a hot or dead pixel.
    scene = _median_filtered(sample) if min(sample.shape[:2]) >= 8 else raw
    scene = np.sort(scene[~np.isnan(scene)])
    scene = _without_fill_values(scene if scene.size and scene[0] < scene[-1] else np.sort(raw))
    if scene[0] == scene[-1]:
        return _Scale(0, 1) if is_float and scene[0] <= 1 else _of_depth(8 if scene[0] < 256 else 16)

    low, high = _percentiles(scene)
    span = high - low
    inside = raw[(raw >= low - _FENCE * span) & (raw <= high + _FENCE * span)]
    # A long tail belongs to the range that a photo fills. A detached one, such as a flame's, does not.
    bottom, top = inside.min(), inside.max()
    if np.any((scene > top) & (scene < top + span / 2)):
        top = scene[-1]
    if usual := _usual_scale(bottom, top, span, is_float, sample.shape[2] == 3):
        return usual

    steps = np.abs(np.diff(sample, axis=1))
    steps = steps[~np.isnan(steps)]
    noise = np.median(steps) if steps.size else 0
    reach = max(_FENCE * span, _LEAST_RANGE_IN_NOISE * noise - span) if span else np.inf
    return _Scale(min(bottom, max(scene[0], low - reach)), max(inside.max(), min(scene[-1], high + reach)))


def _was_eight_bit(raw: Doubles) -> bool:
    """Whether these are bytes widened to 16 bits. Then even a dark or dull picture is as it was meant."""
    in_range = raw.min() >= 0 and 2**12 <= raw.max() < 2**16
    return bool(in_range and any(not np.any(raw % factor) for factor in (257, 256)))


def _of_depth(bits: int) -> _Scale:
    """The scale that drops the low bits, as other readers do."""
    step = 2 ** (bits - 8)
    return _Scale((step - 1) / 2, (step - 1) / 2 + 255 * step)


def _usual_scale(bottom: float, top: float, span: float, is_float: bool, is_colour: bool) -> _Scale | None:
    ranges = [(2**bits - 1, _of_depth(bits)) for bits in _BIT_DEPTHS]
    # Resampling and sharpening leave floats a little outside their range.
    slack = 0.05 if is_float else 0
    for full, scale in [(1, _Scale(0, 1))] * is_float + ranges:
        if bottom >= -slack * full and top <= (1 + slack) * full:
            is_photo = is_colour and full == 2**16 - 1 and top > full / 2
            filled = top - bottom >= (_FILLED_BY_A_PHOTO if is_photo else _FILLED) * full
            return scale if filled and span >= full / 10 else None
    return None


def _median_filtered(sample: Doubles) -> Doubles:
    """A separable 3 x 3 median, without the border. NaN spreads to its neighbours."""
    for _ in range(2):
        before, at, after = sample[:-2], sample[1:-1], sample[2:]
        sample = np.maximum(np.minimum(before, at), np.minimum(np.maximum(before, at), after)).swapaxes(0, 1)
    return sample


def _without_fill_values(ordered: Doubles) -> Doubles:
    """Drop no-data values that the file does not declare: an extreme that stands far from all the rest.

    If it was an object of one flat value after all, that object still shows, as black or white.
    """
    for end in (0, -1, 0, -1):
        rest = ordered[ordered != ordered[end]]
        if rest.size:
            low, high = _percentiles(rest)
            # In a drawing or a label map, every level stands far from the others.
            is_continuous = np.count_nonzero(np.diff(rest)) >= _MANY_LEVELS
            least_gap = 0.5 if _is_usual_fill(ordered[end]) else 1.5 if is_continuous else 100
            if high > low and abs(ordered[end] - rest[end]) > least_gap * (high - low):
                ordered = rest
    return ordered


def _is_usual_fill(value: float) -> bool:
    """0, a run of nines, or the end of an integer type."""
    size = int(abs(value))
    is_power_of_two = any(number.bit_count() == 1 for number in (size, size + 1))
    return size == abs(value) and (is_power_of_two or re.fullmatch("9+", str(size)) is not None)


def _percentiles(ordered: Doubles) -> tuple[float, float]:
    low, high = (ordered[round((len(ordered) - 1) * percent / 100)] for percent in _PERCENTILES)
    return low, high
