"""The command that makes a finished run small."""

from rich.filesize import decimal
from typer import Typer

import uod_ray
from uod_ray.cli import options

commands = Typer()


@commands.command()
def clean(run: options.RunPath) -> None:
    """Remove the shards that a finished run no longer needs. Its results, models and examples stay.

    Example: uod-ray clean run
    """
    print(f"removed {decimal(uod_ray.clean(run))} from {run}")
