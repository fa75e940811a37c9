"""The objects of one image, as the writers take them."""

from typing import NamedTuple

from uod_ray.arrays import Size
from uod_ray.rle import Rle


class Detection(NamedTuple):
    """A discovered object under its category's name."""

    name: str
    box: tuple[int, int, int, int]
    score: float
    group: int
    mask: Rle | None = None


class Detections(NamedTuple):
    """What is exported of one image, best object first."""

    image: str
    size: Size
    objects: list[Detection]
