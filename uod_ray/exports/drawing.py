"""Draw objects on a picture."""

import colorsys
from collections.abc import Mapping

from PIL import Image, ImageDraw, ImageFont

from uod_ray import rle
from uod_ray.arrays import Pixels
from uod_ray.exports.detections import Detections

_GOLDEN_TURN = 0.618034
"""Hues that are this share of the circle apart stay distinct for many classes."""
_MASK_OPACITY = 90
_SIDE_PER_LINE_PIXEL = 400
_SIDE_PER_TEXT_PIXEL = 60
_LEAST_TEXT_PIXELS = 11


def draw_objects(pixels: Pixels, detections: Detections, class_numbers: Mapping[str, int]) -> Image.Image:
    """Masks, boxes and names in each class's colour. `pixels` may be a reduction of the image."""
    picture = Image.fromarray(pixels)
    canvas, scale = ImageDraw.Draw(picture), picture.width / detections.size[1]
    line = max(round(max(picture.size) / _SIDE_PER_LINE_PIXEL), 2)
    font = ImageFont.load_default(max(max(picture.size) // _SIDE_PER_TEXT_PIXEL, _LEAST_TEXT_PIXELS))
    for found in reversed(detections.objects):
        colour = _colour(class_numbers[found.name])
        if found.mask:
            _tint(picture, found.mask, colour, scale)
        x0, y0, x1, y1 = (round(corner * scale) for corner in found.box)
        # A thick line would hide a small object.
        width = max(min(line, (x1 - x0) // 8, (y1 - y0) // 8), 1)
        canvas.rectangle((x0, y0, max(x1 - 1, x0), max(y1 - 1, y0)), outline=colour, width=width)
        for caption in (f"{found.name} {found.score:.2f}", found.name):
            _, _, right, bottom = font.getbbox(caption := " ".join(caption.split()))
            # So would the captions of a crowd. A caption lies inside its own box, or is left out.
            if right + 2 * width <= x1 - x0 and 3 * bottom <= y1 - y0:
                canvas.rectangle((x0, y0, x0 + right + 2 * width - 1, y0 + bottom), colour)
                canvas.text((x0 + width, y0), caption, "black", font)
                break
    return picture


def _colour(number: int) -> tuple[int, ...]:
    return tuple(
        round(255 * level) for level in colorsys.hsv_to_rgb((1 / 3 + number * _GOLDEN_TURN) % 1, 0.8, 1)
    )


def _tint(picture: Image.Image, mask: rle.Rle, colour: tuple[int, ...], scale: float) -> None:
    window, x0, y0 = rle.decode_window(mask)
    size = round(window.shape[1] * scale), round(window.shape[0] * scale)
    if min(size):
        opacity = Image.fromarray(window.astype("u1") * _MASK_OPACITY).resize(size, Image.Resampling.BILINEAR)
        picture.paste(Image.new("RGB", size, colour), (round(x0 * scale), round(y0 * scale)), opacity)
