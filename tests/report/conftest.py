import io
import json
import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.report import chromium, results_of
from uod_ray.report import write_report

RED, GREY = (220, 30, 30), (128, 128, 128)
_FIELDS = {
    "images": ("image", "uri", "width", "height", "thumbnail", "warning"),
    "objects": ("image", "rank", "x0", "y0", "x1", "y1", "score", "group", "label"),
    "edges": ("image", "neighbor", "score"),
    "skipped": ("image", "reason"),
}


def redness(locator):
    pixels = np.asarray(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"), int)
    return pixels[..., 0] - pixels[..., 1] > 100


def run_of(folder, **rows):
    """A run whose tables hold these tuples."""
    columns = {
        table: {field: [row[place] for row in rows.get(table, ())] for place, field in enumerate(fields)}
        for table, fields in _FIELDS.items()
    }
    return results_of(folder, columns)


def learnt(run, classes, examples=None, threshold=0.3):
    """Gives a run the run.json of `learn`, or without `examples` of `detect`."""
    run.manifest.update(relaxation=None, objective=None, command="detect")
    if examples is not None:
        run.manifest.update(
            command="learn", examples=examples, model={"classes": classes, "threshold": threshold}
        )
    return run


@pytest.fixture
def make_run(tmp_path):
    """Builds a run of 800 x 400 images from (image, rank, box, score, group) and (image, neighbor, score).

    Each is grey, and red inside its best box. The `empty` ones have no object. `classes` name the groups.
    """

    def make(objects, edges=(), skipped=(), warnings=None, folder="run", empty=(), classes=None):
        run = tmp_path / folder
        (run / "thumbnails").mkdir(parents=True, exist_ok=True)
        firsts = {name: box for name, rank, box, *_ in objects if rank == 0} | dict.fromkeys(empty, (0,) * 4)
        images = []
        for number, (name, box) in enumerate(firsts.items()):
            image, thumbnail = Image.new("RGB", (800, 400), GREY), f"thumbnails/{number}.jpg"
            image.paste(RED, box)
            image.save(tmp_path / f"{number}.jpg")
            image.reduce(2).save(run / thumbnail)
            images.append(
                (name, str(tmp_path / f"{number}.jpg"), 800, 400, thumbnail, (warnings or {}).get(name))
            )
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


@pytest.fixture(scope="module")
def browser():
    with ExitStack() as stack:
        try:
            launched = stack.enter_context(chromium())
        except FileNotFoundError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
        yield launched


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a run's report from disk. The test fails on a console message, or a request beyond its files."""
    problems = []
    with browser.new_context(viewport={"width": 1200, "height": 800}) as context:
        page = context.new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        # A picture that is still loading when its view goes is called off, which is no fault.
        page.on("requestfailed", lambda request: "ABORTED" in request.failure or problems.append(request.url))

        own = f"{tmp_path.as_uri()}/"
        page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))

        def open_(results, fragment=""):
            report = Path(write_report(results).uri)
            page.goto("about:blank")
            page.goto(report.as_uri() + fragment)
            page.wait_for_selector("main[aria-busy=false]")
            return page

        open_.problems = problems
        yield open_
    assert not problems
