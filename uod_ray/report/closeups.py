"""Very large images in squares at three resolutions, which the editor loads as the user zooms in."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from uod_ray.arrays import Indices, Size
from uod_ray.errors import InputError
from uod_ray.formats.images.regions import Rectangle, whole
from uod_ray.formats.limits import MAX_PIXELS, MAX_TILED_PIXELS
from uod_ray.report.catalogue import Catalogue
from uod_ray.report.pieces import PieceFolder, digest
from uod_ray.report.previews import PREVIEW_SIDE, Rendering, Spread, identity, spread_out
from uod_ray.sources.reading import open_regions
from uod_ray.store.location import Location

SIDE = 2048
_REDUCTIONS = (1, 2, 4)
_BLOCK = SIDE * _REDUCTIONS[-1]
_SHOWN_BY_BROWSERS = (".jpg", ".jpeg", ".png", ".webp")


class Closeup(NamedTuple):
    box: Rectangle
    reduction: int
    file: str


@dataclass(frozen=True)
class _Block:
    """A part of an image that is read once for all its `closeups`."""

    uri: str
    size: Size
    box: Rectangle
    closeups: list[Closeup]


def write_closeups(
    catalogue: Catalogue, images: Indices, has_originals: bool, folder: PieceFolder, spread: Spread | None
) -> dict[int, list[dict[str, Any]]]:
    """Write what is missing for those of `images` that a preview leaves blurred. Returns theirs by image."""
    blocks, pixels = dict[int, list[_Block]](), 0
    for image, row in zip(images.tolist(), catalogue.images.take(images).to_pylist(), strict=True):
        size, area = (row["height"], row["width"]), row["height"] * row["width"]
        is_shown = has_originals and row["uri"].lower().endswith(_SHOWN_BY_BROWSERS) and area <= MAX_PIXELS
        if max(size) > 2 * PREVIEW_SIDE and not is_shown and pixels + area <= MAX_TILED_PIXELS:
            blocks[image], pixels = (
                _blocks(row["uri"], size, identity(catalogue, np.array([image]))),
                pixels + area,
            )
    every = [block for own in blocks.values() for block in own]
    missing = [block for block in every if not all(folder.keep(each.file) for each in block.closeups)]
    for rendering in spread_out(_render, missing, spread) if missing else ():
        for name, content in rendering.files.items():
            folder.write(name, content)
    return {
        image: [each._asdict() for block in own for each in block.closeups if folder.keep(each.file)]
        for image, own in blocks.items()
    }


def _blocks(uri: str, size: Size, picture: bytes) -> list[_Block]:
    reductions = [each for each in _REDUCTIONS if max(size) > each * PREVIEW_SIDE]
    blocks = []
    for block in _squares(whole(size), _BLOCK):
        squares = [(box, reduction) for reduction in reductions for box in _squares(block, reduction * SIDE)]
        closeups = [Closeup(*each, f"{digest(picture, repr(each).encode())}.jpg") for each in squares]
        blocks.append(_Block(uri, size, block, closeups))
    return blocks


def _squares(box: Rectangle, side: int) -> Iterator[Rectangle]:
    x0, y0, x1, y1 = box
    for y, x in product(range(y0, y1, side), range(x0, x1, side)):
        yield x, y, min(x + side, x1), min(y + side, y1)


def _render(block: _Block) -> Rendering:
    try:
        original = open_regions(Location(block.uri), block.size)
        image = Image.fromarray(original.read(block.box, _BLOCK))
    except (OSError, InputError, MemoryError):
        return Rendering({}, {})
    files, (left, top) = {}, block.box[:2]
    for (x0, y0, x1, y1), reduction, name in block.closeups:
        encoded = io.BytesIO()
        image.reduce(reduction, (x0 - left, y0 - top, x1 - left, y1 - top)).save(encoded, "JPEG", quality=85)
        files[name] = encoded.getvalue()
    return Rendering(files, {})
