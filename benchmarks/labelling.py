"""How many actions `label` takes to good labels, and whether its check tells the truth.

    python -m benchmarks.labelling SETS bench [road_signs wildlife chess fruit]

A simulated user works through the server's routes. The labels are scored as an export would give them:
the user's boxes and the model's, over all images. F1 is the mean of the classes' own.
"""

import argparse
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.labelling_server import Server
from benchmarks.labelling_user import DRAWING, Thing, User, read_things
from uod_ray.app.work.check import tally
from uod_ray.app.work.database import FOLDER
from uod_ray.app.work.results import labelled_run
from uod_ray.arrays import Indices
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES

SETS = ("road_signs", "wildlife", "chess", "fruit")
_GOAL = 95
_FIRST_BOXES, _FIRST_IMAGES = 12, (3, 8)
"""The user labels images until there are so many boxes, and then reviews."""
_WORTH_A_SCREEN = 3
"""The user leaves the likely misses after a screen with fewer objects, and goes through the images."""
_GROWTH = 1.3
"""The user waits for the model whenever the actions have grown by this factor."""
_TRIALS, _CHECKED = 20, 30
_SHARES = (1 / 8, 1 / 4, 1 / 3)


class Point(NamedTuple):
    actions: int
    f1: float
    strict_f1: float
    """At an IoU of 0.75."""


class _Enough(Exception):
    pass


def tallies(run: Path, things: dict[str, list[Thing]], least_iou: float) -> dict[str, Indices]:
    """For each image, (classes, 3): the hits, the found boxes and the true ones."""
    names, found = _class_names(things), {image: list[Thing]() for image in things}
    for row in labelled_run(Location.of(run)).objects.to_pylist():
        found[row["image"]].append(Thing((row["x0"], row["y0"], row["x1"], row["y1"]), row["label"]))
    return {image: tally(found[image], things[image], names, least_iou) for image in things}


def _class_names(things: dict[str, list[Thing]]) -> list[str]:
    return sorted({thing.name for own in things.values() for thing in own})


def _f1(run: Path, things: dict[str, list[Thing]], least_iou: float) -> float:
    hits, found, true = np.sum(list(tallies(run, things, least_iou).values()), axis=0).T
    return float(100 * np.mean(2 * hits / (found + true)))


def try_checks(user: User, run: Path, things: dict[str, list[Thing]]) -> str:
    """In each trial the user corrects the check's images to the set's labels, and then undoes that."""
    server, counts = user.server, tallies(run, things, 0.5)
    untouched = np.sum(
        [counts[name] for _, name, state, _ in server.ask("images")["images"] if state == "new"], axis=0
    )
    truths = dict(zip([None, *_class_names(things)], [untouched.sum(axis=0), *untouched], strict=True))
    holds: dict[bool, list[bool]] = {True: [], False: []}
    reaches = []
    for seed in range(_TRIALS):
        known, operations = dict(user.kinds), list[object]()
        kinds = {name: known.get(name, f"t{number}") for number, name in enumerate(_class_names(things))}
        operations += [{"op": "name_class", "id": id, "name": name} for name, id in kinds.items()]
        for image in server.ask("begin_check", count=_CHECKED, seed=seed)["images"]:
            operations.append({"op": "mark_image", "image": image, "is_done": True})
            operations += [
                {"op": "put_box", "id": f"t{image}-{number}", "image": image, "box": box, "kind": kinds[name]}
                for number, (box, name) in enumerate(user.things[image])
            ]
        server.edit(*operations)
        for figures in server.ask("check")["figures"]:
            hits, *totals = truths[figures["name"]]
            for estimate, total in zip((figures["precision"], figures["recall"]), totals, strict=True):
                if estimate:
                    holds[figures["name"] is None].append(estimate["low"] <= hits / total <= estimate["high"])
                    reaches += [(estimate["high"] - estimate["low"]) / 2] * (figures["name"] is None)
        server.edit(travel="undo")
        server.ask("end_check")
    return (
        f"the intervals hold the truth in {np.mean(holds[True]):.0%} for all classes, "
        f"and in {np.mean(holds[False]):.0%} for single ones. "
        f"For all classes they reach {100 * np.mean(reaches):.1f} points to either side"
    )


def play(folder: Path, run: Path, most: float) -> None:
    things, curve = read_things(folder / "labels.json"), list[Point]()
    by_hand = DRAWING * sum(map(len, things.values())) + len(things)
    shutil.rmtree(run / FOLDER, ignore_errors=True)
    (run / EXAMPLES).unlink(missing_ok=True)

    def measure(step: str) -> None:
        curve.append(point := Point(user.actions, _f1(run, things, 0.5), _f1(run, things, 0.75)))
        print(
            f"  {step:8} {point.actions:4} actions, F1 {point.f1:.1f}, at 0.75 {point.strict_f1:.1f}",
            flush=True,
        )
        if point.f1 >= _GOAL or point.actions >= most * by_hand:
            raise _Enough

    def refit() -> None:
        server.wait_for_model()
        measure("refit")

    with Server(folder / "images", run) as server, suppress(_Enough):
        user = User(server, things, measure)
        _begin(user)
        refit()
        print(f"{folder.name}: {try_checks(user, run, things)}", flush=True)
        _go_on(user, refit)
    reached = [[point for point in curve if point.actions <= share * by_hand][-1:] for share in _SHARES]
    cells = [
        f"{point.f1:.0f} / {point.strict_f1:.0f}"
        for points in reached
        for point in points or [Point(0, 0, 0)]
    ]
    last = curve[-1]
    cells.append(f"F1 {last.f1:.1f} at {last.actions} ({last.actions / by_hand:.0%})")
    print(f"| `{folder.name}` | {by_hand} | {' | '.join(cells)} |", flush=True)


def _begin(user: User) -> None:
    boxes = 0
    for count in range(1, _FIRST_IMAGES[1] + 1):
        user.label_next_image()
        if count == 1:  # a person would be slower than the first look at the scenes
            user.server.wait_for(lambda state: state["learner"]["doing"] not in ("loading", "reading"))
        boxes = sum(each["right"] for each in user.server.ask("state")["classes"])
        if count >= _FIRST_IMAGES[0] and boxes >= _FIRST_BOXES:
            return


def _go_on(user: User, refit: Callable[[], None]) -> None:
    """Review while the grids pay, and then go through the images that the page suggests."""
    refitted_at = user.actions
    while True:
        if user.has_crops("open"):
            user.review("open")
        elif user.review("missed") < _WORTH_A_SCREEN:
            break
        if user.actions >= _GROWTH * refitted_at:
            refit()
            refitted_at = user.actions
    while user.label_next_image() is not None:
        pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", type=Path, help="a folder for each set, with images/ and labels.json")
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", default=SETS)
    parser.add_argument("--most", type=float, default=1, help="stop at this share of drawing everything")
    arguments = parser.parse_args()
    for name in arguments.names:
        play(arguments.sets / name, arguments.out / name, arguments.most)


if __name__ == "__main__":
    main()
