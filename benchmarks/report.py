"""How long the report takes to open in Chromium with 100,000 images, against 100, and to write.

    python -m benchmarks.report [--images 100000] [--boxes 1]

Exits with status 1 if a view takes more than three times as long to open.
"""

import argparse
import io
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from PIL import Image
from playwright.sync_api import Browser, sync_playwright

from uod_ray import Config
from uod_ray.demo import HEIGHT, WIDTH, draw_collection
from uod_ray.report import write_report
from uod_ray.store.directory import FORMAT_VERSION
from uod_ray.store.location import Location
from uod_ray.store.results import SCHEMAS, Results
from uod_ray.store.shards import key_of

FEW = 100
MOST_RATIO = 3
VIEWS = "groups", "images", "label", "graph"

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
_SECONDS_UNTIL_PAINTED = """async () => {
    while (document.querySelector("main").ariaBusy !== "false") await new Promise((done) => setTimeout(done));
    const visible = [...document.images].filter((image) => image.getBoundingClientRect().top < innerHeight);
    await Promise.all(visible.map((image) => image.decode()));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() / 1000;
}"""


@contextmanager
def chromium() -> Iterator[Browser]:
    """The Chromium on PATH, without its background traffic."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        raise FileNotFoundError("chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=OFFLINE) as browser,
    ):
        yield browser


def invented_run(folder: Path, count: int, groups: int = 12, boxes: int = 1) -> Results:
    """`count` images, each with a thumbnail, some `boxes` and up to 10 neighbours in its own group."""
    rng, rows = np.random.default_rng(0), np.arange(count)
    drawn = draw_collection(folder / "drawn", 12)
    for number, name in enumerate(drawn):
        (folder / "drawn" / f"{number}.jpg").write_bytes(_jpeg(folder / "drawn" / name))
    names = pa.array([f"camera/IMG_{row:05}.jpg" for row in rows])
    thumbnails = [f"thumbnails/{row:016x}.jpg" for row in rows]
    (folder / "thumbnails").mkdir()
    for row, thumbnail in enumerate(thumbnails):
        (folder / thumbnail).hardlink_to(folder / "drawn" / f"{row % len(drawn)}.jpg")

    owners, ranks = np.divmod(np.arange(count * boxes), boxes)
    corners = np.array([box for _, box in drawn.values()])[(owners + ranks) % len(drawn)]
    sources = rows.repeat(10)
    targets = sources % groups + groups * rng.integers(0, count // groups, len(sources))
    sources, targets = np.divmod(np.unique((sources * count + targets)[sources != targets]), count)
    images = {"image": names, "uri": [f"{folder}/{name}" for name in names], "thumbnail": thumbnails}
    objects = {"image": names.take(owners), "rank": ranks, "group": (owners + ranks) % groups}
    objects |= zip(("x0", "y0", "x1", "y1"), corners.T, strict=True)
    columns = {
        "images": images | {"width": np.full(count, WIDTH), "height": np.full(count, HEIGHT)},
        "objects": objects | {"score": rng.random(count)[owners] / (1 + ranks)},
        "edges": {
            "image": names.take(sources),
            "neighbor": names.take(targets),
            "score": rng.random(len(sources)),
        },
        "skipped": {"image": []},
    }
    return results_of(folder, columns)


def results_of(folder: Path, columns: dict[str, dict[str, Any]]) -> Results:
    """A run without a relaxation whose tables have these `columns`, and nulls in the others."""
    tables = {}
    for name, schema in SCHEMAS.items():
        nulls = pa.nulls(len(columns[name]["image"]))
        tables[name] = pa.table({column: columns[name].get(column, nulls) for column in schema.names}).cast(
            schema
        )
    relaxation = {"solver": "none", "cuts": 0, "history": []} | dict.fromkeys(
        ["value", "bound", "gap", "note"]
    )
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "version": "0",
        "id": key_of(str(folder)),
        "command": "discover",
        "source": "photos",
        "config": Config().model_dump(),
        "objective": 0,
        "relaxation": relaxation,
        **dict.fromkeys(["zoom", "model"]),
        **{name: [] for name in ("examples", "partial", "warnings")},
        **{name: {} for name in ("stages", "steps")},
    }
    return Results(Location.of(folder), manifest, **tables)


def _jpeg(picture: Path) -> bytes:
    encoded = io.BytesIO()
    with Image.open(picture) as image:
        image.save(encoded, "JPEG")
    return encoded.getvalue()


def _seconds_to_open(browser: Browser, address: str) -> float:
    """Until the first screen is painted with its pictures, with nothing cached."""
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page = context.new_page()
        page.goto(address)
        return float(page.evaluate(_SECONDS_UNTIL_PAINTED))


def _written(run: Results) -> Path:
    """Write the report twice, and print what that took."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        report = Path(write_report(run).uri)
        seconds.append(time.perf_counter() - start)
    pieces = [piece.stat().st_size for piece in report.parent.glob("report/*")]
    print(
        f"{len(run.images):,} images: written in {seconds[0]:.2f} s, again in {seconds[1]:.2f} s; "
        f"page {report.stat().st_size / 1e6:.2f} MB, {len(pieces)} pieces of {sum(pieces) / 1e6:.1f} MB"
    )
    return report


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=100_000)
    parser.add_argument("--boxes", type=int, default=1, help="per image")
    options = parser.parse_args()
    sizes = FEW, options.images
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        reports = [
            _written(invented_run(Path(scratch, str(size)), size, boxes=options.boxes)) for size in sizes
        ]
        print(f"{'view':8}{sizes[0]:>9,} images{sizes[1]:>9,} images   ratio")
        ratios = []
        for view in VIEWS:
            # The sizes take turns, so that a busy spell of the machine slows both.
            rounds = [[_seconds_to_open(browser, f"{r.as_uri()}#{view}") for r in reports] for _ in range(5)]
            small, large = map(statistics.median, zip(*rounds, strict=True))
            ratios.append(large / small)
            print(f"{view:8}{small:14.3f} s{large:14.3f} s{ratios[-1]:8.2f}")
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
