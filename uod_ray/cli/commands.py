"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import tempfile
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

import uod_ray
from uod_ray.cli import options, printing
from uod_ray.progress import say
from uod_ray.store.location import Location

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Find the objects that recur in unlabelled images.\n\nExample: uod-ray discover photos --out run",
)


@app.command()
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
    printing.print_run(uod_ray.discover([(folder / name).uri for name in names], out))


@app.command()
def discover(
    images: options.Images,
    out: options.Out,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    boxes: options.Boxes = None,
    seed: options.Seed = None,
    address: options.Address = None,
    update: Annotated[
        bool, Option("--update", help="Keep the run's fitted models, so that only added images cost time.")
    ] = False,
) -> None:
    """Find the objects in a collection, and which images match. Repeat the command to resume.

    Example: uod-ray discover photos --out run --preset deep --set objects.max_per_image=auto
    """
    chosen = options.make_config(preset, config, settings, seed)
    printing.print_run(uod_ray.discover(images, out, chosen, boxes=boxes, address=address, update=update))


@app.command()
def learn(
    images: options.Images,
    examples: Annotated[
        str, Option(metavar="LABELS", help="Labels for some of the images, in a format that evaluate reads.")
    ],
    out: options.Out,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    address: options.Address = None,
) -> None:
    """Train a detector on a few labelled images, and label all the others. Repeat the command to resume.

    Example: uod-ray learn photos --examples examples.json --out run
    """
    chosen = options.make_config(None, config, settings, seed)
    printing.print_run(uod_ray.learn(images, out, chosen, examples=examples, address=address))


@app.command()
def detect(
    images: Annotated[
        str, Argument(help="One image, a folder, an archive, a text file of paths, or an s3:// prefix.")
    ],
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
    printing.print_run(uod_ray.detect(images, out, chosen, model=model, names=names, address=address))


@app.command()
def evaluate(
    run: options.RunPath,
    truth: Annotated[
        str,
        Option(
            metavar="PATH",
            help="Labels as a file, folder or zip: VOC, COCO, YOLO, CSV, CVAT, LabelMe or Label Studio.",
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Score a run against labels, and mark the hits and misses in its report.

    Example: uod-ray evaluate run --truth VOC2007/Annotations
    """
    (printing.print_json if as_json else printing.print_metrics)(uod_ray.evaluate(run, truth))


@app.command()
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
    (printing.print_json if as_json else printing.print_benchmark)(outcome)


@app.command()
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
    (printing.print_json if as_json else printing.print_experiments)(outcome)


@app.command()
def export(
    run: options.RunPath,
    format: Annotated[Literal["coco", "voc", "yolo", "csv"], Option(help="The format of the labels.")],
    out: Annotated[
        Path, Option(metavar="PATH", help="A file for csv and for coco without --val, else a folder.")
    ],
    names: options.Names = None,
    min_score: Annotated[
        float | None, Option(metavar="SCORE", help="Leave out objects that score less.")
    ] = None,
    val: Annotated[
        float | None, Option(metavar="SHARE", help="Set this share of the images aside for validation.")
    ] = None,
    polygons: Annotated[bool, Option("--polygons", help="For yolo: write the masks' outlines.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace labels that are already there.")] = False,
) -> None:
    """Write a run's objects as labels, with its classes or groups as categories.

    Example: uod-ray export run --format yolo --names names.csv --val 0.2 --out dataset
    """
    count = uod_ray.load_run(run).export(
        format, out, names=names, min_score=min_score, val=val, polygons=polygons, overwrite=overwrite
    )
    print(f"{count} objects written to {out}")


@app.command()
def report(run: options.RunPath) -> None:
    """Write a run's report.html again, and print where it is.

    Example: uod-ray report run
    """
    from uod_ray.report import write_report

    print(write_report(uod_ray.load_run(run)))
