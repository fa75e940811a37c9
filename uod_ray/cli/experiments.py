"""The commands that run several jobs, and compare them."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option, Typer

from uod_ray.cli import options
from uod_ray.cli.printing import cell, print_json, print_table
from uod_ray.errors import InputError
from uod_ray.progress import say
from uod_ray.store.location import Location

commands = Typer()

_PRINTED_FIGURES = {"corloc": "CorLoc", "ap50": "AP50", "odap50": "odAP50", "corret": "CorRet"}


@commands.command()
def sweep(
    images: options.Images,
    out: options.Runs,
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,C", help="A setting, and the values to try. Repeatable.")
    ],
    truth: Annotated[str | None, Option(metavar="LABELS", help="Labels to score each run against.")] = None,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    boxes: options.Boxes = None,
    seed: options.Seed = None,
    address: options.Address = None,
    update: options.Update = False,
    as_json: options.Json = False,
) -> None:
    """Run discover with each combination of some settings, on shared shards. Repeat the command to resume.

    Example: uod-ray sweep photos --out sweep --vary optimize.nu=1,5,10 --vary optimize.seed=0,1,2
    """
    from uod_ray.experiments.results import RESULTS
    from uod_ray.experiments.sweep import sweep as run_sweep

    chosen = options.make_config(preset, config, settings, seed)
    values = _parse_variations(vary)
    results = run_sweep(
        images, out, chosen, vary=values, truth=truth, boxes=boxes, address=address, update=update
    )
    rows = results.to_pylist(maps_as_pydicts="strict")
    if as_json:
        print_json({"runs": rows})
    else:
        _print_sweep(rows, list(values))
    say(f"saved as {Location.of(out) / RESULTS}")


@commands.command()
def benchmark(
    name: options.Benchmark,
    root: options.Root,
    setting: Annotated[Literal["separate", "mixed"], Option(help="One run per class, or one for all.")],
    out: options.Runs,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    boxes: options.Boxes = None,
    seed: options.Seed = None,
    address: options.Address = None,
    as_json: options.Json = False,
) -> None:
    """Run one of the paper's benchmarks, and print CorLoc per class beside the paper's figure.

    Example: uod-ray benchmark voc-6x2 --root VOC2007 --setting separate --out bench
    """
    from uod_ray.experiments.benchmark import run_benchmark
    from uod_ray.experiments.published import PAPER_CORLOC
    from uod_ray.experiments.splits import collections_of

    chosen, location = options.make_config(preset, config, settings, seed), Location.of(out)
    splits = collections_of(root, name, setting)
    outcome = run_benchmark(chosen, splits, location, f"{name}-{setting}", boxes, address)
    outcome = {"benchmark": name, "setting": setting, "paper": PAPER_CORLOC.get((name, setting)), **outcome}
    (print_json if as_json else _print_benchmark)(outcome)


@commands.command()
def table(
    name: options.Benchmark,
    configs: Annotated[list[Path], Argument(help="Configurations, or folders of them: one for each row.")],
    root: options.Root,
    out: options.Runs,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Run each row with the seeds 0 to N - 1.")] = 3,
    setting: Annotated[
        Literal["separate", "mixed"],
        Option(help="For configurations that name none: a run per class, or one."),
    ] = "mixed",
    settings: options.Settings = None,
    address: options.Address = None,
    as_json: options.Json = False,
) -> None:
    """Run configurations on a benchmark, and print each one's mean and standard deviation over the seeds.

    Example: uod-ray table voc-6x2 configs/separate --root VOC2007 --out bench
    """
    from uod_ray.experiments.tables import TABLE, read_rows, run_rows

    rows = read_rows(configs, name, setting, **options.parse_settings(settings))
    outcome = {"benchmark": name, "rows": run_rows(rows, name, root, Location.of(out), seeds, address)}
    (print_json if as_json else _print_experiments)(outcome)
    say(f"saved as {Location.of(out) / TABLE}")


def _parse_variations(texts: Sequence[str]) -> dict[str, list[Any]]:
    """The values are read as a TOML list, or else one by one as for --set, where text needs no quotes."""
    variations: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not all(value.strip() for value in values.split(",")):
            raise InputError(f"--vary {text}: expected KEY=A,B,C, such as optimize.nu=1,5,10")
        if key in variations:
            raise InputError(f"--vary names {key} twice: give all its values at once, as {key}=A,B,C")
        try:
            variations[key] = tomllib.loads(f"values = [{values}]")["values"]
        except (ValueError, RecursionError):
            variations[key] = [options.parse_settings([f"{key}={one}"])[key] for one in values.split(",")]
    return variations


def _print_sweep(rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> None:
    figures = {name: title for name, title in _PRINTED_FIGURES.items() if name in rows[0]}
    lines = [["run", *keys, "objective", "gap %", "seconds", *figures.values()]]
    for row in rows:
        solver = f"{row['objective']:.5g}", cell(row["gap"] and 100 * row["gap"], 2), cell(row["seconds"])
        varied = (str(row[key]) for key in keys)
        lines.append([row["run"], *varied, *solver, *(cell(row[name]) for name in figures)])
    print_table(lines)


def _print_benchmark(outcome: Mapping[str, Any]) -> None:
    def row(name: str, figures: Mapping[str, Any]) -> list[str]:
        gap = figures.get("gap")
        numbers = [cell(figures.get(column)) for column in ("images", "corloc", "corloc_strict", "paper")]
        return [name, *numbers, cell(gap and 100 * gap, 2), cell(figures["seconds"])]

    classes = [row(*item) for item in outcome["classes"].items()]
    print_table(
        [["class", "images", "CorLoc", "strict", "paper", "gap %", "seconds"], *classes, row("mean", outcome)]
    )


def _print_experiments(outcome: Mapping[str, Any]) -> None:
    def spread(figure: Mapping[str, Any], form: str) -> str:
        parts = (figure["mean"], figure["deviation"])
        return " +- ".join(format(part, form) for part in parts if part is not None)

    rows = [
        [
            row["row"],
            spread(row["corloc"], ".1f"),
            cell(row["paper"]),
            spread(row["objective"], ".5g"),
            row["setting"],
        ]
        for row in outcome["rows"]
    ]
    print_table([["row", "CorLoc", "paper", "objective", "setting"], *rows])
