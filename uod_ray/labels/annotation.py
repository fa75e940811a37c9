"""What the label formats have in common: the labelled boxes of one image."""

import posixpath
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from uod_ray.arrays import Size
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE
from uod_ray.rle import Rle
from uod_ray.store.location import valid_text

Corners = tuple[float, float, float, float]
"""x0, y0, x1, y1 from the top left, with x1 and y1 exclusive."""

Polygons = tuple[Sequence[float], ...]
"""The pieces of one object, each as x, y, x, y and so on."""

IN_FRACTIONS = "read boxes from 0 to 1 as fractions of the image"
_PLACEHOLDER = "took a box of four zeros for no object"


class BadEntry(Exception):
    """One entry of a label file cannot be used. The text says why, without naming the file."""


class NoBox(BadEntry):
    """A sound entry of a kind that gives no box, such as a keypoint."""


class Label(NamedTuple):
    """One object. `name` is its class, and empty where the file gives none."""

    name: str
    box: Corners
    difficult: bool = False
    truncated: bool = False
    crowd: bool = False
    pose: str = ""
    mask: Rle | None = None

    polygons: Polygons = ()
    """They become `mask` once the image's size is known."""

    unlabelled: bool = False
    """Whether this crowd region is one that nobody has labelled yet."""

    holes: Polygons = ()
    """They are cut out of `mask`."""


@dataclass(slots=True)
class Annotation:
    """One image's labels as a file gives them, before they are matched with an image of a run."""

    source: str
    """The file that they come from."""

    image: str
    """The image's path. A file of labels for one image stands for it by its own path, without the suffix.
    It is empty where this only holds the faults of entries that name no image."""

    labels: list[Label] = field(default_factory=list)

    folder: str = ""
    """For a file of one image's labels: the place that `image` is relative to."""

    stated_image: str = ""
    """A second name that the file states for the image, which is often stale."""

    size: Size | None = None
    """The size that the file states for the image."""

    relative: bool = False
    """Whether the coordinates are fractions of the image's width and height, rather than pixels."""

    upright: bool = False
    """Whether the file's tool draws on the upright image, whichever size it states."""

    may_be_unopened: bool = False
    """Whether the file's tool also lists the images that nobody has opened, so that no box says nothing."""

    partial: bool = False
    """Whether an object's box could not be read."""

    classes: Sequence[str] = ()
    """The class names that the labels declare, in their own order."""

    faults: list[str] = field(default_factory=list)
    """For each entry that was left out, its place and the cause."""

    remarks: tuple[str, ...] = ()
    """What the reader had to decide, for the user to hear."""

    warnings: tuple[str, ...] = ()
    """The same, where the decision may be wrong."""

    in_code_page: bool = False
    """Whether the file lies in a zip, under a name in an unknown code page."""

    refusal: str = ""
    """A fault that ends the reading, unless this annotation turns out not to be needed."""

    may_be_other: bool = False
    """Whether the file may be no labels at all, such as a caption or a photo."""

    fill: "Callable[[Annotation], None] | None" = None
    """Reads a costly file's labels into the annotation, once they are known to be needed."""

    @property
    def is_usable(self) -> bool:
        """False where every entry was left out: such an image is unlabelled, and not empty."""
        return bool(self.image and (self.labels or not self.faults))

    def add(self, label: Label) -> None:
        if len(self.labels) == MAX_BOXES_PER_IMAGE:
            raise too_many_boxes(self.source, self.image)
        if any(label.box) or label.crowd:
            self.labels.append(label)
        else:
            self.may_be_unopened = False
            self.remark(_PLACEHOLDER)

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks += (sentence,)

    def reject(self, fault: str, *, is_object: bool = True) -> None:
        if len(self.faults) == MAX_BOXES_PER_IMAGE:
            raise InputError(f"{self.faults[0]}, and more than {MAX_BOXES_PER_IMAGE:,} entries are wrong")
        self.faults.append(fault)
        self.partial |= is_object

    @contextmanager
    def entry(self, where: str) -> Iterator[None]:
        """Read one entry. A `BadEntry` costs only itself."""
        try:
            yield
        except BadEntry as cause:
            self.reject(f"{self.source}, {where}: {cause}", is_object=not isinstance(cause, NoBox))


def corners(xa: float, ya: float, xb: float, yb: float) -> Corners:
    """The box between two opposite corners, given in either order."""
    return min(xa, xb), min(ya, yb), max(xa, xb), max(ya, yb)


def detect_shares(annotations: Sequence[Annotation]) -> None:
    """No real box ends within the first pixel, so a file of only such boxes holds fractions of the image."""
    if all(max(label.box) < 2 for annotation in annotations for label in annotation.labels):
        for annotation in annotations:
            if annotation.labels:
                annotation.relative = True
                annotation.remark(IN_FRACTIONS)


def is_set(flag: object) -> bool:
    """Read a yes or no as label files spell it."""
    return str(flag).strip().lower() in ("1", "1.0", "1,0", "true", "yes", "y")


def plain_path(path: str) -> str:
    """One spelling for a path, whichever system wrote it."""
    return posixpath.normpath(unicodedata.normalize("NFC", valid_text(path).strip()).replace("\\", "/"))


def too_many_boxes(source: str, image: str) -> InputError:
    return InputError(
        f"{source}: {image!r} has more than the limit of {MAX_BOXES_PER_IMAGE:,} boxes per image"
    )
