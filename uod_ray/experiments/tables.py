"""The rows of a table: a configuration each, run on a benchmark over several seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from uod_ray.config import EXPERIMENT, Config, read_toml
from uod_ray.errors import InputError
from uod_ray.experiments.benchmark import over_classes, variant_of
from uod_ray.experiments.results import ResultsFile, table_of, write_table
from uod_ray.experiments.splits import Benchmark, Setting, collections_of
from uod_ray.experiments.variants import Variant, run_variants, settings_tag, slug
from uod_ray.store.location import Location

TABLE = "table.parquet"
_SPREAD = ("corloc", "objective")


class Experiment(BaseModel):
    """A configuration's `[experiment]` table, which it need not have."""

    model_config = ConfigDict(extra="forbid", strict=True)

    setting: Setting | None = None
    paper: dict[Benchmark, float] = {}
    """The paper's CorLoc, for each benchmark on which it ran this row."""


@dataclass(frozen=True)
class TableRow:
    name: str
    config: Config
    setting: Setting
    paper: float | None


def read_rows(
    paths: Sequence[Path], benchmark: Benchmark, setting: Setting = "mixed", /, **settings: Any
) -> list[TableRow]:
    """A row for each file, and for each in a folder but those that the paper ran only on other benchmarks.

    `setting` is for the files that name none.
    """
    rows: dict[Path, TableRow] = {}
    for path in paths:
        for file in sorted(path.rglob("[!.]*.toml")) if path.is_dir() else [path]:
            experiment = _read_experiment(file)
            if file == path or not experiment.paper or benchmark in experiment.paper:
                rows[file.resolve()] = TableRow(
                    f"{file.absolute().parent.name}/{file.stem}",
                    Config.load(file, **settings),
                    experiment.setting or setting,
                    experiment.paper.get(benchmark),
                )
    if not rows:
        raise InputError(f"{', '.join(map(str, paths))}: holds no configuration for {benchmark}")
    return list(rows.values())


def run_rows(
    rows: Sequence[TableRow], benchmark: Benchmark, root: Path, out: Location, seeds: int, address: str | None
) -> list[dict[str, Any]]:
    """Keep a run for each row, seed and collection. Save their figures, and the rows' means."""
    collections = {
        setting: [variant_of(split, rows[0].config) for split in collections_of(root, benchmark, setting)]
        for setting in {row.setting for row in rows}
    }
    variants = [
        variant
        for row in rows
        for seed in range(seeds)
        for variant in _variants(row, benchmark, seed, collections[row.setting])
    ]
    results = ResultsFile(out, len(variants))
    run_variants(variants, out, results.add, command="table", address=address)

    table = []
    finished = iter(results.rows)
    for row in rows:
        by_seed = [over_classes([next(finished) for _ in collections[row.setting]]) for _ in range(seeds)]
        figures = {name: _spread([outcome[name] for outcome in by_seed]) for name in _SPREAD}
        table.append({"row": row.name, "setting": row.setting, "paper": row.paper, **figures})
    write_table(out / TABLE, table_of([_flat(benchmark, row) for row in table]))
    return table


def _read_experiment(file: Path) -> Experiment:
    try:
        return Experiment.model_validate(read_toml(file).get(EXPERIMENT, {}))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, (EXPERIMENT, *first["loc"][:2])))
        raise InputError(f"{file}: {key}: {first['msg']}") from None


def _variants(
    row: TableRow, benchmark: Benchmark, seed: int, collections: list[Variant]
) -> Iterator[Variant]:
    config = row.config.model_copy(update={"seed": seed})
    parent = f"{benchmark}-{row.setting}/{slug(row.name)}_seed-{seed}_{settings_tag(config)}"
    for collection in collections:
        columns = {"row": row.name, "seed": seed, **collection.columns}
        yield replace(collection, name=f"{parent}/{collection.name}", columns=columns, config=config)


def _spread(values: list[float]) -> dict[str, Any]:
    return {"mean": fmean(values), "deviation": stdev(values) if len(values) > 1 else None, "seeds": values}


def _flat(benchmark: Benchmark, row: dict[str, Any]) -> dict[str, Any]:
    flat = {"benchmark": benchmark, **{name: row[name] for name in ("row", "setting", "paper")}}
    for name in _SPREAD:
        flat |= {name: row[name]["mean"], f"{name}_deviation": row[name]["deviation"]}
    return flat | {"seeds": len(row["corloc"]["seeds"])}
