"""All commands under one name. Each imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

from typer import Exit, Option, Typer

from uod_ray import __version__
from uod_ray.cli import clean, evaluate, experiments, export, jobs, label, runs, search

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Find the objects that recur in unlabelled images.\n\nExample: uod-ray discover photos --out run",
)
for module in (label, jobs, evaluate, export, search, runs, clean, experiments):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"uod-ray {__version__}")
        raise Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass
