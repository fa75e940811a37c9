"""What the label formats have in common: the labelled boxes of one image."""

import posixpath
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from uod_ray.arrays import Size
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE

Corners = tuple[float, float, float, float]
"""x0, y0, x1, y1 from the top left, with x1 and y1 exclusive."""


class Label(NamedTuple):
    """One object. `name` is its class, and empty where the file gives none."""

    name: str
    box: Corners
    difficult: bool = False
    truncated: bool = False
    crowd: bool = False
    pose: str = ""


@dataclass(slots=True)
class Annotation:
    """One image's labels as a file gives them, before they are matched with an image of a run."""

    source: str
    """The file that they come from, for messages."""

    image: str
    """The image's path. A file of labels for one image stands for it by its own path, without the suffix."""

    labels: list[Label] = field(default_factory=list)

    is_own_file: bool = False
    """Whether `source` is such a file."""

    stated_image: str = ""
    """The path that such a file states inside, which is often stale."""

    relative: bool = False
    """Whether the corners are shares of the image's width and height, rather than pixels."""

    def add(self, label: Label) -> None:
        if len(self.labels) == MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(self.source, self.image)
        self.labels.append(label)


class Detection(NamedTuple):
    """A discovered object under its category's name."""

    name: str
    box: tuple[int, int, int, int]
    score: float
    group: int


class Detections(NamedTuple):
    """What is exported of one image, best object first."""

    image: str
    size: Size
    objects: list[Detection]


def corners(xa: float, ya: float, xb: float, yb: float) -> Corners:
    """The box between two opposite corners, given in either order."""
    return min(xa, xb), min(ya, yb), max(xa, xb), max(ya, yb)


def is_set(flag: object) -> bool:
    """Read a yes or no as label files spell it."""
    return str(flag).strip().lower() in ("1", "1.0", "1,0", "true", "yes", "y")


def plain_path(path: str) -> str:
    """One spelling for a path, whichever system wrote it."""
    return posixpath.normpath(unicodedata.normalize("NFC", path.strip()).replace("\\", "/"))


def too_many_boxes(source: str, image: str) -> InputError:
    return InputError(
        f"{source}: {image!r} has more than the limit of {MAX_BOXES_PER_IMAGE:,} boxes per image"
    )
