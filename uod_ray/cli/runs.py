"""The commands that look after a run."""

from typer import Typer

import uod_ray
from uod_ray.cli import options

commands = Typer()


@commands.command()
def report(run: options.RunPath) -> None:
    """Write a run's report.html again, and print where it is.

    Example: uod-ray report run
    """
    from uod_ray.report import write_report

    print(write_report(uod_ray.load_run(run)))
