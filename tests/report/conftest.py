import dataclasses
import functools
import io
import json
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from benchmarks.report import OFFLINE, results_of
from tests.report.browsing import Session
from tests.running import program
from uod_ray.store.results import TABLES
from uod_ray.store.shards import key_of

RED, GREY = (220, 30, 30), (128, 128, 128)
_FIELDS = {
    "images": ("image", "uri", "width", "height", "thumbnail", "warning", "digest"),
    "objects": ("image", "rank", "x0", "y0", "x1", "y1", "score", "group", "label"),
    "edges": ("image", "neighbor", "score"),
    "skipped": ("image", "reason"),
}


def redness(locator):
    pixels = np.asarray(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"), int)
    return pixels[..., 0] - pixels[..., 1] > 100


def run_of(folder, **rows):
    """A run whose tables hold these tuples. The last field may be left out."""
    columns = {
        table: {
            field: [(*row, None)[place] for row in rows.get(table, ())] for place, field in enumerate(fields)
        }
        for table, fields in _FIELDS.items()
    }
    return results_of(folder, columns)


def with_model(run, classes, threshold):
    run.manifest["model"] = {"classes": classes, "threshold": threshold, "backbone": None, "digest": "0"}
    return run


def learnt(run, classes, examples=None, partial=()):
    """A run of `learn`, or without `examples` of `detect`. A box with the score 1 is the user's."""
    with_model(run, classes, 0.3).manifest.update(relaxation=None, objective=None, command="detect")
    if examples is None:
        return run
    run.manifest.update(command="learn", examples=examples, partial=list(partial))
    sources = pc.if_else(pc.equal(run.objects["score"], 1), "user", "model")
    return dataclasses.replace(
        run, objects=run.objects.drop_columns("source").append_column("source", sources)
    )


def stored(run):
    """Writes the run's tables, so that commands can read it."""
    (run.location / "run.json").write(run.manifest_file())
    for name in TABLES:
        pq.write_table(getattr(run, name), run.location.path / f"{name}.parquet")
    return run


@pytest.fixture
def make_run(tmp_path):
    """Builds a run of 800 x 400 images from (image, rank, box, score, group) and (image, neighbor, score).

    Each is grey, and red inside its best box. The `empty` ones have no object. `classes` name the groups.
    Images of one name count as the same picture in two runs, unless those have other `pictures`.
    """

    def make(objects, edges=(), skipped=(), warnings=None, folder="run", empty=(), classes=None, pictures=""):
        run = tmp_path / folder
        (run / "thumbnails").mkdir(parents=True, exist_ok=True)
        firsts = {name: box for name, rank, box, *_ in objects if rank == 0} | dict.fromkeys(empty, (0,) * 4)
        images = []
        for name, box in firsts.items():
            image, file = Image.new("RGB", (800, 400), GREY), tmp_path / f"{key_of(folder, name)}.jpg"
            thumbnail = f"thumbnails/{key_of(name, pictures)}.jpg"
            image.paste(RED, box)
            image.save(file)
            image.reduce(2).save(run / thumbnail)
            digest = key_of(file.read_bytes())
            images.append((name, str(file), 800, 400, thumbnail, (warnings or {}).get(name), digest))
        rows = [
            (name, rank, *box, score, group, classes and classes[group])
            for name, rank, box, score, group in objects
        ]
        return run_of(run, images=images, objects=rows, edges=edges, skipped=skipped)

    return make


@pytest.fixture
def pets(make_run):
    """Three cats, of which cat2 is matched most, two dogs, and a wall. dog1 has a second, ungrouped box."""
    objects = [
        ("cat1.jpg", 0, (80, 40, 400, 300), 9.0, 0),
        ("cat2.jpg", 0, (200, 100, 600, 300), 7.0, 0),
        ("cat3.jpg", 0, (400, 20, 640, 380), 5.0, 0),
        ("dog1.jpg", 1, (500, 100, 700, 300), 2.0, -1),
        ("dog1.jpg", 0, (40, 40, 360, 360), 8.0, 1),
        ("Dog2.jpg", 0, (100, 100, 400, 300), 3.0, 1),
        ("wall.jpg", 0, (10, 10, 790, 390), 0.0, -1),
    ]
    edges = [
        ("cat1.jpg", "cat3.jpg", 1.0),
        ("cat1.jpg", "cat2.jpg", 4.0),
        ("cat2.jpg", "cat1.jpg", 4.0),
        ("cat3.jpg", "cat2.jpg", 3.0),
        ("cat3.jpg", "dog1.jpg", 50.0),
        ("dog1.jpg", "Dog2.jpg", 2.0),
    ]
    return make_run(
        objects, edges, [("notes.jpg", "the file is empty")], {"cat3.jpg": "the file is cut short"}
    )


@pytest.fixture
def labelled_pets(pets):
    evaluation = {
        "corloc": 200 / 3,
        "images": 3,
        "hits": {"cat1.jpg": True, "cat2.jpg": True, "dog1.jpg": False},
        "boxes": {
            "cat1.jpg": [[80, 40, 400, 320]],
            "cat2.jpg": [[200, 90, 600, 300]],
            "dog1.jpg": [[600, 0, 800, 100]],
        },
    }
    (pets.location / "evaluation.json").write(json.dumps(evaluation).encode())
    return pets


_running = ExitStack()


@functools.cache
def _browser():
    """A Chromium with a profile of its own, and the folder that it downloads into as it does for a person."""
    home = Path(_running.enter_context(tempfile.TemporaryDirectory()))
    (home / "profile/Default").mkdir(parents=True)
    preferences = {"download": {"default_directory": str(home / "downloads"), "prompt_for_download": False}}
    (home / "profile/Default/Preferences").write_text(json.dumps(preferences))
    context = _running.enter_context(
        _running.enter_context(sync_playwright()).chromium.launch_persistent_context(
            home / "profile",
            executable_path=program("chromium"),
            args=OFFLINE,
            viewport={"width": 1200, "height": 800},
        )
    )
    # Playwright's own handling gives each download a fresh name, and so hides "names (1).csv".
    context.new_cdp_session(context.pages[0]).send("Browser.setDownloadBehavior", {"behavior": "default"})
    (home / "blank.html").touch()
    context.pages[0].goto((home / "blank.html").as_uri())
    expect.set_options(timeout=20_000)
    return context, home / "downloads"


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    """One browser serves these tests and no later one, since Playwright keeps an event loop running."""
    if nextitem is None or nextitem.path.parent != Path(__file__).parent:
        _browser.cache_clear()
        _running.close()


@pytest.fixture
def open_report(tmp_path):
    """Opens a run's report from disk. The test fails on a console message, or a request beyond its files."""
    context, downloads = _browser()
    downloads.mkdir()
    session = Session(context, downloads, tmp_path)
    yield session
    for page in context.pages[1:]:
        page.close()
    context.pages[0].evaluate("localStorage.clear()")  # all pages on disk share it
    shutil.rmtree(downloads)
    assert not session.problems
