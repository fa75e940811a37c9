"""A run's thumbnail, with boxes drawn on it."""

import colorsys
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow.compute as pc
from PIL import Image, ImageDraw

from uod_ray.errors import InputError
from uod_ray.store.results import Results

Colour = tuple[int, int, int]


def colour_of(number: int) -> Colour:
    """Bright, and far in hue from the colours of the numbers near it. Grey for -1."""
    if number < 0:
        return 140, 140, 140
    red, green, blue = colorsys.hsv_to_rgb(number * 0.382 % 1, 0.85, 0.9)
    return round(255 * red), round(255 * green), round(255 * blue)


@dataclass(frozen=True)
class Thumbnail:
    picture: Image.Image
    scale: float
    """From the pixels of the full-size image to those of `picture`."""

    @classmethod
    def read(cls, run: Results, image: str, side: int) -> Self:
        """With a long side of `side`."""
        if not (rows := run.images.filter(pc.field("image") == image).to_pylist()):
            raise InputError(f"{run.location} has no image {image!r}")
        row = rows[0]
        scale = side / max(row["width"], row["height"])
        size = max(1, round(row["width"] * scale)), max(1, round(row["height"] * scale))
        file = run.location / row["thumbnail"]
        try:
            picture = Image.open(io.BytesIO(file.read())).convert("RGB")
        except OSError:
            raise InputError(f"{file} is missing or damaged: repeat the command that made the run") from None
        return cls(picture.resize(size, Image.Resampling.LANCZOS), scale)

    def draw_box(self, box: Sequence[float], colour: Colour, width: int) -> None:
        x0, y0, x1, y1 = (round(corner * self.scale) for corner in box)
        corners = x0, y0, max(x0, x1 - 1), max(y0, y1 - 1)
        ImageDraw.Draw(self.picture).rectangle(corners, outline=colour, width=width)
