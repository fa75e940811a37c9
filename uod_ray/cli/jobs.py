"""The commands that run a job on a collection."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import uod_ray
from uod_ray.cli import options
from uod_ray.progress import counted, say
from uod_ray.store.location import Location
from uod_ray.store.results import Results

commands = Typer()


@commands.command()
def demo(out: options.Out = "runs/demo") -> None:
    """Draw a small collection and find its objects. Downloads nothing.

    Example: uod-ray demo --out runs/demo
    """
    from uod_ray.demo import draw_collection
    from uod_ray.store.directory import open_directory

    location = Location.of(out)
    folder = location / "demo-images"
    with open_directory(location), tempfile.TemporaryDirectory() as scratch:
        names = draw_collection(Path(scratch))
        for name in names:
            (folder / name).write(Path(scratch, name).read_bytes())
    say(f"drew {len(names)} pictures into {folder}")
    _print_run(uod_ray.discover([(folder / name).uri for name in names], out))


@commands.command()
def discover(
    images: options.Images,
    out: options.Out,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    boxes: options.Boxes = None,
    seed: options.Seed = None,
    address: options.Address = None,
    update: options.Update = False,
) -> None:
    """Find the objects in a collection, and which images match. Repeat the command to resume.

    Example: uod-ray discover photos --out run --preset deep
    """
    chosen = options.make_config(preset, config, settings, seed)
    _print_run(uod_ray.discover(images, out, chosen, boxes=boxes, address=address, update=update))


@commands.command()
def learn(
    images: options.Images,
    out: options.Out,
    examples: Annotated[
        str | None,
        Option(metavar="LABELS", help="Labels for some of the images; the run's examples.json unless told."),
    ] = None,
    partial: Annotated[
        bool | None,
        Option("--partial/--no-partial", help="Whether the examples' images hold objects without a box."),
    ] = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    address: options.Address = None,
) -> None:
    """Train a detector on a few labelled images, and label all the others. Repeat the command to resume.

    Example: uod-ray learn photos --examples examples.json --out run
    """
    chosen = options.make_config(None, config, settings, seed)
    _print_run(uod_ray.learn(images, out, chosen, examples=examples, partial=partial, address=address))


@commands.command()
def detect(
    images: Annotated[str, Argument(help="One image, or a collection as for discover.")],
    model: Annotated[str, Option(metavar="RUN", help="A run of learn or of deep, or its folder model.")],
    out: options.Out,
    names: options.Names = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    address: options.Address = None,
) -> None:
    """Apply a run's detector to other images. Repeat the command to resume.

    Example: uod-ray detect new-photos --model run --out detections
    """
    chosen = options.make_config(None, config, settings, None)
    _print_run(uod_ray.detect(images, out, chosen, model=model, names=names, address=address))


def _print_run(run: Results) -> None:
    numbers, is_named = set[int](), True
    for objects in run.pieces_of("objects", ["group", "label"]):
        numbers.update(objects["group"].unique().to_pylist())
        is_named &= not objects["label"].null_count
    groups = len(numbers - {-1})
    found = f"{counted(run.count('objects'), 'object')} in {counted(run.count('images'), 'image')}"
    if run.manifest["command"] == "discover":
        print(f"{found}, {counted(run.count('edges'), 'edge')}, {counted(groups, 'group')}")
    elif is_named:
        print(f"{found}, {counted(groups, 'class', 'classes')}")
    else:
        print(f"{found}, {counted(groups, 'group')}")
    if len(run.skipped):
        print(f"{len(run.skipped)} skipped: the reasons are in the report and in skipped.parquet")
    if warned := sum(len(images.drop_null()) for images in run.pieces_of("images", ["warning"])):
        print(f"{warned} read with a warning: see the report")
    print(f"report: {run.location / 'report.html'}")
