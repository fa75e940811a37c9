"""The rows of the paper's tables: a configuration each, run on a benchmark over several seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from uod_ray.config import EXPERIMENT, Config, read_toml
from uod_ray.errors import InputError
from uod_ray.execution.context import Context
from uod_ray.experiments.benchmark import run_benchmark
from uod_ray.experiments.splits import Benchmark, Setting, collections_of
from uod_ray.methods.registry import find_methods
from uod_ray.progress import say
from uod_ray.store.location import Location


class Experiment(BaseModel):
    """A configuration's `[experiment]` table."""

    model_config = ConfigDict(extra="forbid", strict=True)

    setting: Setting
    paper: dict[Benchmark, float]
    """The paper's CorLoc, for each benchmark on which it ran this row."""


@dataclass(frozen=True)
class Row:
    name: str
    config: Config
    setting: Setting
    paper: float


def read_rows(paths: Sequence[Path], benchmark: Benchmark, **settings: Any) -> list[Row]:
    """The rows of `benchmark` among these files and folders of configurations."""
    rows = []
    for file in (
        file for path in paths for file in (sorted(path.rglob("*.toml")) if path.is_dir() else [path])
    ):
        try:
            experiment = Experiment.model_validate(read_toml(file).get(EXPERIMENT, {}))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, (EXPERIMENT, *first["loc"][:2])))
            raise InputError(f"{file}: {key}: {first['msg']}") from None
        if benchmark in experiment.paper:
            name = f"{file.parent.name}/{file.stem}"
            rows.append(
                Row(name, Config.load(file, **settings), experiment.setting, experiment.paper[benchmark])
            )
    if not rows:
        raise InputError(f"{', '.join(map(str, paths))}: no configuration has a figure for {benchmark}")
    for row in rows:
        find_methods(row.config)
    return rows


def run_rows(
    context: Context, rows: Sequence[Row], benchmark: Benchmark, root: Path, out: Location, seeds: int
) -> list[dict[str, Any]]:
    """All rows keep their stage outputs in the context's folder, so each computes only what is its own."""
    splits = {setting: collections_of(root, benchmark, setting) for setting in {row.setting for row in rows}}
    table = []
    for row in rows:
        outcomes = []
        for seed in range(seeds):
            say(f"{row.name}, seed {seed}")
            seeded = replace(context, config=row.config.model_copy(update={"seed": seed}))
            outcomes.append(
                run_benchmark(seeded, splits[row.setting], out / f"{benchmark}-{row.setting}", None)
            )
        figures = {name: _spread([outcome[name] for outcome in outcomes]) for name in ("corloc", "objective")}
        table.append({"row": row.name, "paper": row.paper, **figures})
    return table


def _spread(values: list[float]) -> dict[str, Any]:
    return {"mean": fmean(values), "deviation": stdev(values) if len(values) > 1 else None, "seeds": values}
