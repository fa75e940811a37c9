"""Reusable work buffers for matching. Page faults on new arrays would cost as much as the arithmetic."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Scalar = TypeVar("Scalar", bound=np.generic)

_CACHE_LINE = 64


class Scratch:
    """Named buffers that grow to the largest size asked for."""

    def __init__(self) -> None:
        self._buffers: dict[str, NDArray[np.uint8]] = {}

    def array(self, name: str, dtype: type[Scalar], length: int) -> NDArray[Scalar]:
        """An array of unspecified contents, valid until `name` is asked for again."""
        size = length * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            buffer = np.empty(size + size // 4 + _CACHE_LINE, np.uint8)
            self._buffers[name] = buffer[-buffer.ctypes.data % _CACHE_LINE :]
        return self._buffers[name][:size].view(dtype)
