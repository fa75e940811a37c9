"""Between rows of NumPy values and typed Arrow columns.

A number, a string or bytes is a column of its type. An array is a list of its type, flattened; with more
than one axis, the column `NAME_shape` has its shape.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from uod_ray.arrays import Indices

Row = dict[str, Any]
"""By column: an array, a number, a string, bytes or None. A column has one type in all rows."""

_SHAPE = "_shape"


def to_table(rows: Sequence[Row]) -> pa.Table:
    """A column that a row lacks is null there."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        columns[name] = _lists(values) if arrays else pa.array(values)
        if any(array.ndim > 1 for array in arrays):
            columns[name + _SHAPE] = _lists([None if v is None else np.array(v.shape) for v in values])
    return pa.table(columns)


def row_getter(table: pa.Table) -> Callable[[int], Row]:
    """The inverse of `to_table`, a row at a time. Each array is a copy, which the caller may change."""
    getters = {name: _getter(table[name]) for name in table.column_names}

    def get(position: int) -> Row:
        row = {name: getter(position) for name, getter in getters.items()}
        for name in list(row):
            if (shape := row.pop(name + _SHAPE, None)) is not None:
                row[name] = row[name].reshape(shape)
        return row

    return get


def flat(column: pa.ChunkedArray) -> tuple[NDArray[Any], Indices]:
    """A column of arrays as its values end to end, and the (rows + 1,) offsets at which its rows start."""
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    return pc.list_flatten(column).to_numpy(), np.concatenate([[0], np.cumsum(lengths)])


def row_bytes(row: Row) -> int:
    """About what the row takes in memory."""
    return sum(len(v) if isinstance(v, str | bytes) else getattr(v, "nbytes", 8) for v in row.values())


def release_memory() -> None:
    """Give back to the system what Arrow's allocator and malloc keep of freed arrays."""
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()


def ranges(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each start and count, end to end."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(starts - (ends - counts), counts) + np.arange(ends[-1] if len(ends) else 0))


def _lists(values: Sequence[NDArray[Any] | None]) -> pa.Array:
    offsets = np.cumsum([0, *(0 if value is None else value.size for value in values)])
    content = np.concatenate([value.ravel() for value in values if value is not None])
    return pa.LargeListArray.from_arrays(offsets, content, mask=pa.array([v is None for v in values]))


def _getter(column: pa.ChunkedArray) -> Callable[[int], Any]:
    if not pa.types.is_large_list(column.type):
        plain: list[Any] = column.to_pylist()
        return plain.__getitem__
    (values, offsets), absent = flat(column), column.is_null().to_numpy()
    return lambda at: None if absent[at] else values[offsets[at] : offsets[at + 1]].copy()
