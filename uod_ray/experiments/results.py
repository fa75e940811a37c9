"""results.parquet: a row for each run of a sweep or a table."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.experiments.variants import Finished
from uod_ray.store.location import Location

RESULTS = "results.parquet"


class ResultsFile:
    """Saved after each run that has computed something, so that a stopped job leaves the rows that it has."""

    def __init__(self, folder: Location, expected: int) -> None:
        self._file, self._expected = folder / RESULTS, expected
        self.rows: list[dict[str, Any]] = []
        self._earlier_seconds = _seconds_in(self._file)

    def add(self, finished: Finished) -> None:
        name, manifest = finished.variant.name, finished.manifest
        self.rows.append(
            {
                "run": name,
                **finished.variant.columns,
                "objective": manifest["objective"],
                "gap": manifest["relaxation"]["gap"],
                # A run that was finished already keeps the time that it took.
                "seconds": self._earlier_seconds.get(name, finished.seconds)
                if finished.reused
                else finished.seconds,
                **finished.figures,
            }
        )
        if not finished.reused or len(self.rows) == self._expected:
            write_table(self._file, self.table())

    def table(self) -> pa.Table:
        return table_of(self.rows)


def table_of(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: _column([row.get(name) for row in rows]) for name in names})


def write_table(file: Location, table: pa.Table) -> None:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    file.write(memoryview(sink.getvalue()))


def _column(values: list[Any]) -> pa.Array:
    """Numbers as numbers, and a figure for each class as a map. Any mixture, as of 5 and `auto`, is text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds in ({int}, {bool}, {str}):
        return pa.array(values)
    if kinds <= {int, float}:
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    if kinds == {dict} and all(
        isinstance(x, float | None) for value in values if value for x in value.values()
    ):
        return pa.array(values, pa.map_(pa.string(), pa.float64()))
    return pa.array([value if isinstance(value, str | None) else json.dumps(value) for value in values])


def _seconds_in(file: Location) -> dict[str, float]:
    try:
        table = pq.ParquetFile(pa.BufferReader(file.read())).read(use_threads=False)
        return dict(zip(table["run"].to_pylist(), table["seconds"].to_pylist(), strict=True))
    except (OSError, KeyError, pa.ArrowException):
        return {}
