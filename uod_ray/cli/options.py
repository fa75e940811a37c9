"""The options that several commands share, and the Config that they add up to."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from uod_ray.config import Config
from uod_ray.errors import InputError

RunPath = Annotated[
    str, Argument(metavar="RUN", help="A finished run: a folder or an s3://, gs:// or az:// prefix.")
]
Images = Annotated[
    str, Argument(help="A folder, archive, video, Parquet file or list of paths, on a disk or in a store.")
]
Names = Annotated[Path | None, Option(metavar="FILE", help="A CSV of group,name, as the report saves it.")]
Out = Annotated[
    str, Option(metavar="RUN", help="The run directory: a folder or an s3://, gs:// or az:// prefix.")
]
Preset = Annotated[
    str | None, Option(metavar="paper|deep", help="The settings to start from; paper unless told.")
]
ConfigFile = Annotated[Path | None, Option("--config", metavar="FILE", help="A TOML file of settings.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]
Boxes = Annotated[
    str | None, Option(metavar="FILE", help="Your own proposals: Parquet or CSV of image, x0, y0, x1, y1.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Seeds every random choice; 0 unless told.")]
Address = Annotated[
    str | None, Option(metavar="RAY_ADDRESS", help="A Ray cluster; else a private Ray is started.")
]
Update = Annotated[
    bool, Option("--update", help="Keep the run's fitted models, so that only added images cost time.")
]
Benchmark = Annotated[
    Literal["voc-6x2", "voc-all", "voc-trainval", "object-discovery"], Argument(help="The benchmark set.")
]
Root = Annotated[Path, Option(metavar="FOLDER", help="The data set, such as VOC2007.")]
Runs = Annotated[str, Option(metavar="DIR", help="Holds the runs, and the stage outputs that they share.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def make_config(
    preset: str | None, file: Path | None, settings: list[str] | None, seed: int | None
) -> Config:
    """The preset, then the file, then each --set, then --seed."""
    changes = parse_settings(settings)
    changes |= {key: value for key, value in (("preset", preset), ("seed", seed)) if value is not None}
    return Config.load(file, **changes) if file else Config(**changes)


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return dict(map(_parse_setting, settings or []))


def _parse_setting(text: str) -> tuple[str, Any]:
    """A value is read as in TOML, but text needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text}: expected KEY=VALUE, such as optimize.nu=5")
    try:
        line = f"value = {value.lower() if value in ('True', 'False') else value}"
        return key, tomllib.loads(line)["value"]
    except (ValueError, RecursionError):
        return key, value
