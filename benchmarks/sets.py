"""What the accuracy benchmarks share: labelled collections, results kept on disk, and tables.

A collection is a folder with `images/` and `labels.json` (COCO). With --voc there are also `voc`, every fifth
image of VOC 2007 trainval, and `voc-6x2`, that set mixed.
"""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

from benchmarks.command import CHECKOUT
from uod_ray.cli.printing import print_table
from uod_ray.evaluation.truth import Truth, read_truth
from uod_ray.experiments.splits import voc_collections
from uod_ray.store.results import Results
from uod_ray.store.shards import key_of

Figures = dict[str, float | None]

APART = ("coco", "voc", "voc-6x2")
"""Varied photographs, which stay out of the mean."""


@dataclass(frozen=True)
class Collection:
    name: str
    images: Path | list[Path]
    labels: Path | Truth

    def truth(self, run: Results) -> Truth:
        return self.labels if isinstance(self.labels, Truth) else read_truth(self.labels, run)


def parser(description: str | None) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    found.add_argument("sets", type=Path, help="a folder of collections")
    found.add_argument("out", type=Path, help="holds a run for each, and the figures so far")
    found.add_argument("names", nargs="*", help="which collections; all unless told")
    found.add_argument("--voc", type=Path, help="the folder VOC2007")
    return found


def collections(arguments: argparse.Namespace) -> list[Collection]:
    found = {
        file.parent.name: Collection(file.parent.name, file.parent / "images", file)
        for file in sorted(arguments.sets.glob("*/labels.json"))
    }
    if arguments.voc:
        (whole,) = voc_collections(arguments.voc, "voc-trainval", "mixed")
        (six,) = voc_collections(arguments.voc, "voc-6x2", "mixed")
        found["voc"] = Collection("voc", whole.images[::5], whole.truth)
        found["voc-6x2"] = Collection("voc-6x2", six.images, six.truth)
    if unknown := set(arguments.names) - found.keys():
        raise SystemExit(f"no collection {min(unknown)}: choose from {', '.join(found)}")
    return [found[name] for name in arguments.names or found]


def remembered(file: Path, measure: Callable[[], Figures]) -> Figures:
    """The figures that this code and these settings gave before, or else new ones. They lie beside `file`."""
    file = file.with_stem(f"{file.stem}-{_code_key()}")
    if not file.exists():
        text = json.dumps(measure())
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    return dict(json.loads(file.read_text()))


@cache
def _code_key() -> str:
    """A benchmark's settings stand in its source, and their defaults in the presets."""
    patterns = "uod_ray/**/*.py", "uod_ray/presets/*.toml", "benchmarks/*.py"
    files = sorted(file for pattern in patterns for file in CHECKOUT.glob(pattern))
    return key_of([file.read_bytes() for file in files])[:8]


def mean(rows: Sequence[Figures]) -> Figures:
    columns = {key: [value for row in rows if (value := row[key]) is not None] for key in rows[0]}
    return {key: fmean(values) if values else None for key, values in columns.items()}


def print_figures(title: str, rows: Mapping[str, Figures]) -> None:
    table = {name: row for name, row in rows.items() if name not in APART}
    if len(table) > 1:
        table["mean"] = mean(list(table.values()))
    table |= {name: row for name, row in rows.items() if name in APART}
    cells = [
        [
            name,
            *(
                "-" if value is None else f"{value:.{2 if 0 <= value < 1.6 else 1}f}"
                for value in row.values()
            ),
        ]
        for name, row in table.items()
    ]
    print_table([[title, *next(iter(rows.values()))], *cells])
