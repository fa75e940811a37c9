"""The run-length code of Label Studio's brush: an RGBA picture, of which the alpha channel is the mask.

The bits hold the number of values (32 bits), a value's width less one (5), and four widths of a run's length,
each less one (4 each). Then each run has a flag, which of those widths it uses (2), its length less one, and
one value if the flag is set, or else all its values.
"""

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Size
from uod_ray.formats.limits import MAX_PIXELS
from uod_ray.labels.annotation import BadEntry

_CHANNELS = 4


def brush_mask(code: list[object], size: Size | None) -> rle.Rle:
    """The painted pixels of an image of `size`. Raises BadEntry if the code is damaged, or paints nothing."""
    if not size or size[0] * size[1] > MAX_PIXELS:
        raise BadEntry(f"a brush mask needs a size of at most {MAX_PIXELS // 10**6} megapixels")
    try:
        alphas, lengths = _alpha_runs(_Bits(bytes(code)), size[0] * size[1])  # type: ignore[arg-type]
    except (ValueError, TypeError):
        raise BadEntry(f"a brush mask's rle is not that of {size[1]} x {size[0]} pixels") from None
    if not any(alphas):
        raise BadEntry("a brush mask is empty")
    # The edge of a stroke is smoothed.
    is_painted = np.array(alphas) > max(alphas) / 2
    return rle.encode(np.repeat(is_painted, lengths).reshape(size))


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, count: int) -> int:
        """The next `count` bits as a number, highest first."""
        first, end = self._position // 8, self._position + count
        if end > 8 * len(self._data):
            raise ValueError("the code ends early")
        self._position = end
        return int.from_bytes(self._data[first : (end + 7) // 8]) >> (-end % 8) & ((1 << count) - 1)


def _alpha_runs(bits: _Bits, pixels: int) -> tuple[list[int], list[int]]:
    """The value and the number of pixels of each run of the last channel, row by row."""
    total, value_width = bits.take(32), bits.take(5) + 1
    length_widths = [bits.take(4) + 1 for _ in range(4)]
    if total != _CHANNELS * pixels:
        raise ValueError("the code is of another size")
    alphas, lengths, done = [], [], 0
    while done < total:
        is_repeated = bits.take(1)
        length = min(bits.take(length_widths[bits.take(2)]) + 1, total - done)
        for repeats in [length] if is_repeated else [1] * length:
            value = bits.take(value_width)
            if covered := (done + repeats) // _CHANNELS - done // _CHANNELS:
                alphas.append(value)
                lengths.append(covered)
            done += repeats
    return alphas, lengths
