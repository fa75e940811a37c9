"""The commands that look after a run."""

from typer import Typer

import uod_ray
from uod_ray.cli import options
from uod_ray.cli.printing import print_json
from uod_ray.progress import printable

commands = Typer()


@commands.command()
def report(run: options.RunPath) -> None:
    """Write a run's report.html again, and print where it is.

    Example: uod-ray report run
    """
    from uod_ray.report import write_report

    print(write_report(uod_ray.load_run(run)))


@commands.command()
def status(run: options.RunPath, as_json: options.Json = False) -> None:
    """Tell whether a run's latest job is running, finished or failed, and how far it has come.

    Example: uod-ray status run
    """
    from uod_ray.store.location import Location
    from uod_ray.store.status import read_status

    found = read_status(Location.of(run))
    if as_json:
        print_json(found.model_dump(exclude={"lease", "depth"}))
        return
    lines = {
        "state": found.state,
        "command": found.command,
        "cause": found.cause,
        "stage": found.stage,
        "progress": found.progress and f"{found.progress.step} {found.progress.done}/{found.progress.total}",
        "waiting for": found.waiting,
        "lost workers": found.lost_workers or None,
        "skipped images": found.skipped_images or None,
        "duality gap": None if found.gap is None else f"{found.gap:.2%}",
        "started": found.started,
        "last news": found.updated,
        "Ray job": found.ray_submission_id,
    }
    for name, value in lines.items():
        if value is not None:
            print(printable(f"{name}: {value}"))
