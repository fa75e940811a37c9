"""Results as text on standard output."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from uod_ray.progress import counted
from uod_ray.store.results import Results


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, indent=2))


def print_run(run: Results) -> None:
    groups = len(set(run.objects["group"].to_pylist()) - {-1})
    found = f"{counted(len(run.objects), 'object')} in {counted(len(run.images), 'image')}"
    if run.manifest["command"] == "discover":
        print(f"{found}, {counted(len(run.edges), 'edge')}, {counted(groups, 'group')}")
    elif run.objects["label"].null_count:
        print(f"{found}, {counted(groups, 'group')}")
    else:
        print(f"{found}, {counted(groups, 'class', 'classes')}")
    if len(run.skipped):
        print(f"{len(run.skipped)} skipped: the reasons are in the report and in skipped.parquet")
    if warned := len(run.images) - run.images["warning"].null_count:
        print(f"{warned} read with a warning: see the report")
    print(f"report: {run.location / 'report.html'}")


def print_metrics(metrics: Mapping[str, Any]) -> None:
    rows = []
    for name, value in metrics.items():
        if isinstance(value, dict):
            rows += [
                [f"  {title if title.isprintable() else repr(title)}", _cell(ap)]
                for title, ap in value.items()
            ]
        # Figures of classes and masks are shown only for the runs that have them.
        elif value is not None or not name.startswith(("ap50_", "mask_")):
            rows.append(
                [name, _cell(value, 3 if name in ("nmi", "purity", "mask_iou", "best_threshold") else 1)]
            )
    print_table(rows)


def print_benchmark(outcome: Mapping[str, Any]) -> None:
    def row(name: str, figures: Mapping[str, Any]) -> list[str]:
        gap = figures.get("gap")
        numbers = [_cell(figures.get(column)) for column in ("images", "corloc", "corloc_strict", "paper")]
        return [name, *numbers, _cell(gap and 100 * gap, 2), _cell(figures["seconds"])]

    classes = [row(*item) for item in outcome["classes"].items()]
    print_table(
        [["class", "images", "CorLoc", "strict", "paper", "gap %", "seconds"], *classes, row("mean", outcome)]
    )


def print_experiments(outcome: Mapping[str, Any]) -> None:
    def spread(figure: Mapping[str, Any], form: str) -> str:
        parts = (figure["mean"], figure["deviation"])
        return " +- ".join(format(part, form) for part in parts if part is not None)

    rows = [
        [row["row"], spread(row["corloc"], ".1f"), _cell(row["paper"]), spread(row["objective"], ".5g")]
        for row in outcome["rows"]
    ]
    print_table([["row", "CorLoc", "paper", "objective"], *rows])


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def _cell(value: object, decimals: int = 1) -> str:
    return "-" if value is None else f"{value:.{decimals}f}" if isinstance(value, float) else str(value)
