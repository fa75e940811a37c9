"""`label`: from a collection and a run to a server that runs until it is stopped."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.util import find_spec

from uod_ray.app.server.address import listening
from uod_ray.app.session import Session
from uod_ray.app.work.collection import take_in
from uod_ray.app.work.database import DATABASE, FOLDER, Work
from uod_ray.app.work.results import as_run
from uod_ray.config import Config, detector_config
from uod_ray.errors import InputError, RunError
from uod_ray.progress import counted, keeping_warnings, say
from uod_ray.run import Run
from uod_ray.stages.input.listing import Place, list_collection
from uod_ray.store.directory import MARKER, open_directory
from uod_ray.store.location import Location


def label(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    port: int | None = None,
    browser: bool = True,
) -> Run:
    """Serve the page in which you label `images`, as `uod-ray label` does, until Ctrl-C.

    Once it listens, it prints the page's address on standard output.

    Args:
        images: A collection, as for `discover`.
        out: The run directory, on a local disk. It keeps the work. A finished run gives the first boxes.
        config: The settings that it names change the `deep` preset.
        port: On the loopback interface. With None, the run's last one, or else any that is free.
        browser: Whether to open the page.

    Returns:
        The labels as they stand: yours, and the model's where you have not decided.

    Raises:
        InputError: The images or the settings are wrong, the port is taken, or the run is open already.
        RunError: The run cannot be written.

    Example:
        >>> uod_ray.label("photos", "run").export("yolo", "dataset")
    """
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise InputError("`label` needs the extra `deep`: pip install 'uod-ray[deep]'")
    from uod_ray.app.server.serving import serve

    location, settings = Location.of(out), detector_config(config)
    if not (folder := location.path):
        raise InputError(
            f"{location}: `label` keeps your work in a local folder. Only its images may be in a store"
        )
    with keeping_warnings() as warnings:
        listing = list_collection(images, settings, location)
    if not (location / MARKER).exists():
        with open_directory(location):
            pass
    with _storage(location):
        (folder / FOLDER).mkdir(exist_ok=True)
    with (
        listening(folder / FOLDER, port) as (listener, address),
        closing(Work.open(folder / DATABASE)) as work,
    ):
        with _storage(location), keeping_warnings() as later:
            listing.indexes.save()
            take_in(work, listing, settings.images.max_side, settings.seed)
        source = (
            os.fspath(images) if isinstance(images, str | os.PathLike) else [str(path) for path in images]
        )
        session = Session(work, listing, source, folder, config or Config("deep"))
        session.notices += warnings + later
        say(f"{counted(len(listing), 'image')}. Your work is saved in {location} as you go: stop with Ctrl-C")
        serve(session, listener, address, browser)
        return as_run(work, location)


@contextmanager
def _storage(run: Location) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise RunError(f"cannot write to {run}: {error}") from None
