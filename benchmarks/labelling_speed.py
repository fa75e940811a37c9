"""How long the user of `label` waits, in B: a float32 pass of transformers' DINOv2-small over 448 x 336.

    python -m benchmarks.labelling_speed SETS/chess

Each figure is given by the clock, and by the processor time of the server or the page, which other programs
on the machine hardly change.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser

from benchmarks.labelling_server import Server
from benchmarks.labelling_user import User, read_things
from benchmarks.report import chromium
from benchmarks.unit import unit_b
from uod_ray.app.work.database import DATABASE, Work
from uod_ray.app.work.records import as_blob

_EXAMPLES, _IMAGES = 10, 12
_IS_SHOWN = "() => document.querySelector('#sheet-pictures img')?.naturalWidth"
_SCROLL = """async () => {
    const holder = document.getElementById("crops");
    for (let step = 0; step < 60; step++) {
        holder.scrollTop = holder.scrollHeight * (step % 2 ? 0.4 : 0);
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    }
}"""


class Clock:
    def __init__(self, unit: float) -> None:
        self.unit = unit

    @contextmanager
    def timing(self, what: str, server: Server, count: int = 1) -> Iterator[None]:
        start, used = time.perf_counter(), _used(server)
        yield
        self.tell(what, (time.perf_counter() - start) / count, (_used(server) - used) / count)

    def tell(self, what: str, wall: float, processor: float) -> None:
        print(
            f"{what}: {wall / self.unit:.2f} B by the clock, {processor / self.unit:.2f} B of processor time",
            flush=True,
        )


def _used(server: Server) -> float:
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def _doing(*activities: str) -> Callable[[dict[str, dict[str, str]]], bool]:
    return lambda state: state["learner"]["doing"] in activities


def time_labelling(folder: Path, images: Path, run: Path, browser: Browser, clock: Clock) -> None:
    page, start = browser.new_page(), time.perf_counter()
    with Server(images, run) as server:
        page.goto(server.url)
        page.wait_for_function(_IS_SHOWN)
        clock.tell("the first image is shown", time.perf_counter() - start, _used(server))
        page.close()
        server.wait_for(lambda state: state["segmenter"] != "loading")
        clock.tell("the segmenter is loaded", time.perf_counter() - start, _used(server))
        server.wait_for(_doing("idle"))

        user = User(server, read_things(folder / "labels.json"), print)
        operations: list[object] = []
        for image, things in list(user.things.items())[:_EXAMPLES]:
            operations += [
                {"op": "put_box", "id": f"u{image}-{at}", "image": image, "box": box, "kind": user.kind(name)}
                for at, (box, name) in enumerate(things)
            ]
            operations.append({"op": "mark_image", "image": image, "is_done": True})
        last = {"op": "mark_image", "image": _EXAMPLES, "is_done": True}
        undone = {"op": "remove_box", "id": "u1-0"}
        for what, edit in (("the first refit, with its features", operations), ("a refit", [undone, last])):
            server.edit(*edit)
            server.wait_for(_doing("refitting"))
            waits = []
            with clock.timing(what, server):
                while (asked := time.perf_counter()) and _doing("refitting")(server.ask("state")):
                    waits.append(time.perf_counter() - asked)
                    time.sleep(0.2)
            usual, longest = 1000 * np.median(waits), 1000 * max(waits)
            print(f"  meanwhile the server answers in {usual:.0f} ms, and at most {longest:.0f}")
            server.wait_for_model()

        image = server.ask("image", image=_IMAGES)
        sight, things = (0, 0, image["width"], image["height"]), user.things[_IMAGES]
        # The refit has had the segmenter look at each whole image, so only a corner is new to it.
        with clock.timing("a click that waits for the segmenter's look", server):
            server.ask("click", image=_IMAGES, sight=(0, 0, 1, 1), points=[(1, 1, True)])
        with clock.timing("a click, with its class", server, len(things)):
            for (x0, y0, x1, y1), _ in things:
                points = [((x0 + x1) / 2, (y0 + y1) / 2, True)]
                server.ask("click", image=_IMAGES, sight=sight, points=points, guess=True)


def time_grid(images: Path, run: Path, browser: Browser, count: int) -> None:
    rng, options = np.random.default_rng(0), ["--set", f"sam.model={images}", "--set", f"dino.model={images}"]
    with Server(images, run, options) as server:
        server.edit({"op": "name_class", "id": "c", "name": "piece"})
        sides = [
            min(image["width"], image["height"])
            for image in (server.ask("image", image=at + 1) for at in range(_IMAGES))
        ]
    corners = rng.integers(0, min(sides) - 60, (count, 2)).tolist()
    places = [(at % _IMAGES + 1, x, y, x + 40, y + 60) for at, (x, y) in enumerate(corners)]
    with closing(Work.open(run / DATABASE)) as work:
        rows = [(f"m{at}", *place, rng.uniform(0.5, 1)) for at, place in enumerate(places)]
        work.run_many("INSERT INTO suggestions VALUES (?, ?, ?, ?, ?, ?, 'c', NULL, ?, 1, 0, 0)", rows)
        vectors = ((*place, as_blob(rng.standard_normal(1153, np.float32))) for place in places)
        work.run_many("REPLACE INTO vectors VALUES (?, ?, ?, ?, ?, ?)", vectors)
    with Server(images, run, options) as server, browser.new_page() as page:
        used, metrics = _used(server), page.context.new_cdp_session(page)
        metrics.send("Performance.enable")

        def thread_time() -> float:
            found = metrics.send("Performance.getMetrics")["metrics"]
            return float(next(each["value"] for each in found if each["name"] == "ThreadTime"))

        page.goto(f"{server.url}#review/open")
        page.wait_for_selector(".cell", timeout=120_000)
        opening, start = _used(server) - used, thread_time()
        page.evaluate(_SCROLL)
        jump = (thread_time() - start) / 60
        print(f"{count:,} crops: {opening:.1f} s for the server to open them, {1000 * jump:.1f} ms a jump")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", type=Path, help="with images/ and labels.json")
    folder, clock = parser.parse_args().set, Clock(unit_b())
    print(f"B is {clock.unit:.2f} s")
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        (images := Path(scratch, "images")).mkdir()
        for file in sorted((folder / "images").iterdir())[:_IMAGES]:
            shutil.copy(file, images)
        time_labelling(folder, images, Path(scratch, "run"), browser, clock)
        for count in (100, 100_000):
            time_grid(images, Path(scratch, f"grid-{count}"), browser, count)


if __name__ == "__main__":
    main()
