"""The command that finds the objects most like a picture."""

import json
from typing import Annotated

from typer import Argument, Option, Typer

import uod_ray
from uod_ray.cli import options
from uod_ray.cli.printing import cell, print_table
from uod_ray.errors import InputError
from uod_ray.progress import printable

commands = Typer()

_SHOWN = ("image", "x0", "y0", "x1", "y1", "group", "label", "score", "similarity")


@commands.command()
def search(
    run: options.RunPath,
    picture: Annotated[str, Argument(help="A picture file, or the name of one of the run's images.")],
    box: Annotated[
        str | None, Option(metavar="X0,Y0,X1,Y1", help="The object in it. Else the picture is a crop of one.")
    ] = None,
    count: Annotated[int, Option(metavar="N", help="How many objects to give.")] = 20,
    as_json: Annotated[bool, Option("--json", help="Print a JSON list of the rows.")] = False,
) -> None:
    """List a run's objects that look most like a crop, best first.

    Example: uod-ray search run photo.jpg --box 40,25,180,200
    """
    rows = uod_ray.load_run(run).search(picture, None if box is None else _corners(box), count).to_pylist()
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        print_table([_SHOWN, *([printable(cell(row[name], 3)) for name in _SHOWN] for row in rows)])


def _corners(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(f"--box {text}: expected four numbers, such as 40,25,180,200") from None
