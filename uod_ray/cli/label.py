"""The command that serves the page for labelling."""

from typing import Annotated

from typer import Option, Typer

import uod_ray
from uod_ray.cli import options

commands = Typer()


@commands.command()
def label(
    images: options.Images,
    out: Annotated[
        str, Option(metavar="RUN", help="The run directory, on a local disk. It keeps your work.")
    ],
    port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=65535,
            help="On this machine only; the run's last or a free one unless told.",
        ),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the page's address.")] = False,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
) -> None:
    """Label a collection in your browser, with a model that learns as you go. Stop it with Ctrl-C.

    Example: uod-ray label photos --out run
    """
    chosen = options.make_config(None, config, settings, None)
    uod_ray.label(images, out, chosen, port=port, browser=not no_browser)
