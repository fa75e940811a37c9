"""A simulated user of `label`. A set's labels are its eyes: it judges one image, or one screen of crops.

It makes no mistakes, takes a box for right from an IoU of 0.5.
"""

import json
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.labelling_server import Server
from uod_ray.app.work.records import as_corners
from uod_ray.boxes import MIN_IOU, box_ioa, box_iou

SCREEN = 48
DRAWING = 2
"""Actions for a box that is drawn and named."""
_CONTEXT = 1.5
"""A tile shows a square of so many times its box's longer side."""
_NEAR = 0.15
"""From this IoU on, a wrong box shows the user which object was meant."""

Box = tuple[int, int, int, int]


class Thing(NamedTuple):
    box: Box
    name: str


def read_things(file: Path) -> dict[str, list[Thing]]:
    """From COCO, in whole pixels, by image."""
    coco = json.loads(file.read_bytes())
    names, images = ({each["id"]: each for each in coco[part]} for part in ("categories", "images"))
    things: dict[str, list[Thing]] = {image["file_name"]: [] for image in images.values()}
    for each in coco["annotations"]:
        image, (x, y, width, height) = images[each["image_id"]], each["bbox"]
        limits = (image["width"], image["height"]) * 2
        x0, y0, x1, y1 = np.rint([x, y, x + width, y + height]).clip(0, limits).astype(int).tolist()
        if x0 < x1 and y0 < y1:
            things[image["file_name"]].append(Thing((x0, y0, x1, y1), names[each["category_id"]]["name"]))
    return things


def _ious(box: Box, others: list[Box]) -> list[float]:
    return list(box_iou(as_corners([box]), as_corners(others))[0])


def _best(box: Box, things: list[Thing], least: float = MIN_IOU) -> Thing | None:
    overlaps = _ious(box, [thing.box for thing in things])
    return things[int(np.argmax(overlaps))] if max(overlaps, default=0) >= least else None


class User:
    """`on_step` is called after each image and each screen."""

    def __init__(
        self, server: Server, things: dict[str, list[Thing]], on_step: Callable[[str], None]
    ) -> None:
        self.server, self._on_step = server, on_step
        self.things = {id: things[name] for id, name, *_ in server.ask("images")["images"]}
        self.actions, self.kinds = 0, dict[str, str]()
        self._view, self._last_kind = "images", ""

    def kind(self, name: str) -> str:
        """A new class is typed, which counts as the one action that choosing it would."""
        if name not in self.kinds:
            self.kinds[name] = f"c{len(self.kinds)}"
            self.server.edit({"op": "name_class", "id": self.kinds[name], "name": name})
        return self.kinds[name]

    def label_next_image(self) -> int | None:
        """Returns how many objects it had to add, or None if all images are done."""
        if not (advice := self.server.ask("advice", count=1)):
            return None
        self._go_to("images")
        image = self.server.ask("image", image=advice[0]["image"])
        left, operations = list(self.things[image["id"]]), []
        for shape in (shape for shape in image["shapes"] if shape["verdict"] in ("right", "sure")):
            if thing := _best(shape["box"], left):
                left.remove(thing)
                self.actions += 2 * (self.kind(thing.name) != shape["kind"])  # a click and a key
            else:
                self.actions += 1  # a right click
            operations.append(self._verdict(shape, thing))
        for thing in left:
            operations.append(self._make_box(image, thing))
        self.actions += 1  # Enter
        self.server.edit(*operations, {"op": "mark_image", "image": image["id"], "is_done": True})
        self._on_step("image")
        return len(left)

    def has_crops(self, show: str) -> bool:
        """As the counts on the page's buttons tell."""
        return any(each["sure" if show == "open" else "weak"] for each in self.server.ask("state")["classes"])

    def review(self, show: str) -> int:
        """One screen of a grid. Returns how many of its crops it had to pick or mend."""
        if not self.has_crops(show):
            return 0
        self._go_to(show)
        fields = "id", "image", "box", "kind"
        tiles = [dict(zip(fields, row, strict=False)) for row in self.server.ask("tiles", show=show)[:SCREEN]]
        left = self._unboxed({tile["image"] for tile in tiles})
        operations, right, wrong, renamed = [], 0, [], []
        for tile in tiles:
            if not (thing := _best(tile["box"], left[tile["image"]])):
                wrong.append(tile)
                continue
            left[tile["image"]].remove(thing)
            operations.append(self._verdict(tile, thing))
            right += self.kind(thing.name) == tile["kind"]
            renamed += [thing.name] * (self.kind(thing.name) != tile["kind"])
        mended = 0
        for tile in wrong:
            operations.append(fixed := self._mend(tile, left[tile["image"]]) or self._verdict(tile, None))
            mended += fixed["is_right"]
        # Enter gives the picked crops one verdict and the rest the other. A key inverts the selection.
        picked, rest = (len(wrong) - mended, right) if show == "open" else (right, len(wrong) - mended)
        self.actions += min(picked, rest + 1) + len(renamed) + len(set(renamed)) + 1
        self.server.edit(*operations)
        self._on_step(show)
        return picked + len(renamed) + mended

    def _go_to(self, view: str) -> None:
        self.actions += view != self._view
        self._view = view

    def _unboxed(self, images: set[int]) -> dict[int, list[Thing]]:
        """A tile also shows the user's other boxes."""
        left = {image: list(self.things[image]) for image in images}
        for shape in self.server.ask("decisions", images=list(images))["shapes"]:
            if shape["verdict"] == "right" and (thing := _best(shape["box"], left[shape["image"]])):
                left[shape["image"]].remove(thing)
        return left

    def _verdict(self, shape: Any, thing: Thing | None) -> dict[str, Any]:
        kind = self.kind(thing.name) if thing else shape["kind"]
        known = {name: shape[name] for name in ("id", "image", "box")}
        return {"op": "put_box", **known, "kind": kind, "mask": shape.get("mask"), "is_right": bool(thing)}

    def _click(self, image: int, points: list[Any], sight: Any, box: Box | None = None) -> Any:
        self.actions += 1
        return self.server.ask("click", image=image, points=points, sight=sight, box=box, guess=True)

    def _make_box(self, image: Any, thing: Thing) -> dict[str, Any]:
        """A click in its middle, and one more if that gives only a part. Else it is deleted and drawn."""
        corners, sight = np.reshape(thing.box, (2, 2)), (0, 0, image["width"], image["height"])
        points = [(*corners.mean(axis=0).tolist(), True)]
        found = self._click(image["id"], points, sight)
        if (
            found
            and not _best(found["box"], [thing])
            and box_ioa(as_corners([found["box"]]), as_corners([thing.box])) > 0.8
        ):
            ends = corners.mean(axis=0) + 0.3 * np.diff(corners, axis=0) * [[1, 0], [-1, 0], [0, 1], [0, -1]]
            farthest = ends[
                np.linalg.norm(ends - np.reshape(found["box"], (2, 2)).mean(axis=0), axis=1).argmax()
            ]
            found = self._click(image["id"], [*points, (*farthest.tolist(), True)], sight)
        if found and _best(found["box"], [thing]):
            self.actions += (found["kind"] or self._last_kind) != self.kind(thing.name)
        else:
            self.actions += bool(found) + DRAWING
            found = {"box": thing.box}
        self._last_kind = self.kind(thing.name)
        return self._verdict(found | {"id": "u" + secrets.token_hex(8), "image": image["id"]}, thing)

    def _mend(self, tile: Any, left: list[Thing]) -> dict[str, Any] | None:
        """A click on the object in a tile whose box fits it badly."""
        if not (thing := _best(tile["box"], left, _NEAR)):
            return None
        corners, point = np.reshape(tile["box"], (2, 2)), np.reshape(thing.box, (2, 2)).mean(axis=0)
        reach = _CONTEXT * np.diff(corners, axis=0).max() / 2
        if np.abs(point - corners.mean(axis=0)).max() > reach:
            return None
        sight = np.hstack([point - 4 * reach, point + 4 * reach]).tolist()
        found = self._click(tile["image"], [(*point.tolist(), True)], sight)
        if not (found and _best(found["box"], [thing])):
            self.actions += bool(found)  # it is undone
            return None
        left.remove(thing)
        self.actions += 2 * ((found["kind"] or tile["kind"]) != self.kind(thing.name))
        return self._verdict(tile | {"box": found["box"], "mask": found["mask"]}, thing)
