"""The commands that run several jobs, and compare them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option, Typer

from uod_ray.cli import options
from uod_ray.cli.printing import cell, print_json, print_table
from uod_ray.store.location import Location

commands = Typer()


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
    from uod_ray.execution.context import open_context
    from uod_ray.experiments.benchmark import run_benchmark
    from uod_ray.experiments.published import PAPER_CORLOC
    from uod_ray.experiments.splits import collections_of

    chosen, location = options.make_config(preset, config, settings, seed), Location.of(out)
    splits = collections_of(root, name, setting)
    with open_context(chosen, location, address) as context:
        outcome = run_benchmark(context, splits, location / f"{name}-{setting}", boxes)
    outcome = {"benchmark": name, "setting": setting, "paper": PAPER_CORLOC.get((name, setting)), **outcome}
    (print_json if as_json else _print_benchmark)(outcome)


@commands.command()
def table(
    name: options.Benchmark,
    configs: Annotated[list[Path], Argument(help="Configurations, or folders of them: one for each row.")],
    root: options.Root,
    out: options.Runs,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Run each row with the seeds 0 to N - 1.")] = 3,
    settings: options.Settings = None,
    address: options.Address = None,
    as_json: options.Json = False,
) -> None:
    """Run a table of the paper, and print each row's mean and standard deviation beside the paper's figure.

    Example: uod-ray table voc-6x2 configs/separate --root VOC2007 --out bench
    """
    from uod_ray.execution.context import open_context
    from uod_ray.experiments.tables import read_rows, run_rows

    rows, location = read_rows(configs, name, **options.parse_settings(settings)), Location.of(out)
    with open_context(rows[0].config, location, address) as context:
        outcome = {"benchmark": name, "rows": run_rows(context, rows, name, root, location, seeds)}
    (print_json if as_json else _print_experiments)(outcome)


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
        [row["row"], spread(row["corloc"], ".1f"), cell(row["paper"]), spread(row["objective"], ".5g")]
        for row in outcome["rows"]
    ]
    print_table([["row", "CorLoc", "paper", "objective"], *rows])
