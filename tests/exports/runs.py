"""Runs to export, with their photos on the disk."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from tests.formats.samples import encode, make_run, photo, write

OBJECTS = {
    "a.jpg": [((0, 0, 200, 100), 0.9, 0), ((13, 7, 58, 94), 0.2, 1)],
    "cats/b c.png": [((1, 2, 3, 5), 0.5, 10)],
    "猫.jpg": [((150, 50, 199, 99), 0.0, -1)],
}


def with_photos(run):
    for seed, uri in enumerate(run.images["uri"].to_pylist()):
        write(Path(uri), encode(photo(seed=seed), "PNG" if uri.endswith(".png") else "JPEG"))
    return run


def plain_run(tmp_path):
    return with_photos(make_run(tmp_path / "photos", OBJECTS))


def with_column(run, name, values):
    images = run.images.drop_columns([name]) if name in run.images.column_names else run.images
    return replace(run, images=images.append_column(name, pa.array(values)))


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def contents_of(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def with_weaker(run, below):
    """The same boxes, of which those that score `below` are the weaker ones, and have no masks."""
    weaker = run.objects.filter(pc.field("score") < below).select(run.weaker.column_names)
    return replace(run, objects=run.objects.filter(pc.field("score") >= below), weaker=weaker)
