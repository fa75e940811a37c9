"""Pictures sharper than the thumbnails: copies of the images to label, and a sheet of the cards' crops.

Both are bounded, whatever the size of the collection. They are made from the originals by our own decoder, so
they serve where a browser cannot: for TIFF, HEIC, 16 bits, frames, archives, object stores and a shared run.
"""

import io
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from uod_ray.arrays import Indices
from uod_ray.errors import InputError, RunError
from uod_ray.formats.images.decode import THUMBNAIL_SIDE
from uod_ray.formats.images.regions import TiledImage, whole
from uod_ray.progress import warn
from uod_ray.report.catalogue import CARD_CROPS, Catalogue, joined
from uod_ray.report.pieces import PieceFolder, digest
from uod_ray.sources.order import reading_order
from uod_ray.sources.reading import open_regions
from uod_ray.store.location import Location

PREVIEW_SIDE = 2560
CELL = 160
"""The side of a crop on the sheet, whose rows have `CARD_CROPS` cells."""

_SHEET_GROUPS = 32
_SMALL_SIDE = 1.5 * THUMBNAIL_SIDE
"""Up to this side, an image has little that its thumbnail lacks."""
_BLURRED_BELOW = 96
"""The side of a crop, in the thumbnail's pixels."""
_CONTEXT = 1.3
_LIGHT_PIXELS, _LIGHT_TOTAL_PIXELS = 16_000_000, 250_000_000
"""Local files within both limits are decoded sooner than workers start, and in little memory."""


@dataclass(frozen=True)
class Request:
    """What is wanted of one image: a `preview` of that name unless it is empty, and each cell's view."""

    uri: str
    width: int
    height: int
    preview: str
    cells: dict[int, list[int]]


@dataclass(frozen=True)
class Rendering:
    """The files that were asked for, and each cell's RGBA pixels; nothing if the image was unreadable."""

    files: dict[str, bytes]
    cells: dict[int, bytes]


Spread = Callable[[Callable[[Any], Rendering], Sequence[Any]], Iterable[Rendering]]
"""A `map`, which may give its results in any order."""


@dataclass(frozen=True)
class Crops:
    """The cards' `objects`, group after group, and the square `views` that show each in its context."""

    objects: Indices
    images: Indices
    views: Indices

    cells: Indices
    """Each one's place on the sheet, or -1 where the thumbnail will do."""

    sheet: str

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Crops":
        objects = joined([group.typical for group in catalogue.groups])
        images = catalogue.column("image")[objects]
        boxes, sizes = catalogue.boxes(objects), catalogue.sizes(images)
        longest, image_sides = (boxes[:, 2:] - boxes[:, :2]).max(axis=1), sizes.max(axis=1)
        sides = np.minimum(np.ceil(_CONTEXT * longest) + 4, image_sides).astype(np.int64)[:, None]
        centred = (boxes[:, :2] + boxes[:, 2:] - sides) // 2
        corners = np.where(sides > sizes, (sizes - sides) // 2, np.clip(centred, 0, sizes - sides))
        views = np.hstack([corners, corners + sides])

        blurred = (image_sides > _SMALL_SIDE) & (sides[:, 0] * THUMBNAIL_SIDE < _BLURRED_BELOW * image_sides)
        blurred[sum(len(group.typical) for group in catalogue.groups[:_SHEET_GROUPS]) :] = False
        key = digest(identity(catalogue, images[blurred]), views[blurred].tobytes(), b"%d" % CELL)
        return cls(objects, images, views, np.where(blurred, np.cumsum(blurred) - 1, -1), f"{key}.webp")


def cell_box(cell: int) -> tuple[int, int, int, int]:
    """Where a cell lies on the sheet."""
    row, column = divmod(cell, CARD_CROPS)
    return column * CELL, row * CELL, (column + 1) * CELL, (row + 1) * CELL


def write_previews(
    catalogue: Catalogue, images: Indices, crops: Crops, folder: PieceFolder, spread: Spread | None
) -> dict[int, str]:
    """Write what is missing of the sheet and of the previews of `images`. Returns the previews by image."""
    large = images[catalogue.sizes(images).max(axis=1) > _SMALL_SIDE].tolist()
    names = {i: f"{digest(identity(catalogue, np.array([i])), b'%d' % PREVIEW_SIDE)}.jpg" for i in large}
    missing = {image: name for image, name in names.items() if not folder.keep(name)}
    cells: dict[int, dict[int, list[int]]] = defaultdict(dict)
    for crop in [] if folder.keep(crops.sheet) else np.flatnonzero(crops.cells >= 0):
        cells[int(crops.images[crop])][int(crops.cells[crop])] = crops.views[crop].tolist()

    wanted = sorted(missing.keys() | cells.keys())
    rows = catalogue.images.take(np.array(wanted, np.int64)).to_pylist()
    requests = [
        Request(row["uri"], row["width"], row["height"], missing.get(image, ""), cells[image])
        for image, row in zip(wanted, rows, strict=True)
    ]
    drawn: dict[int, bytes] = {}
    order = reading_order([request.uri for request in requests])
    for rendering in _render_all([requests[place] for place in order], spread):
        drawn |= rendering.cells
        for name, content in rendering.files.items():
            folder.write(name, content)
    if drawn:
        folder.write(crops.sheet, _sheet(drawn))
    return {image: name for image, name in names.items() if folder.keep(name)}


def browser_shows_originals(catalogue: Catalogue, sample: Indices) -> bool:
    """Judged by a sample: whether the images are local files, and none is a PNG of 16 bits.

    A browser shows such a PNG without stretching its levels, so often black. The page checks the rest.
    """
    found = False
    for uri in catalogue.images["uri"].take(sample).to_pylist():
        if not (path := Location(uri).path):
            continue
        try:
            with path.open("rb") as file:
                head = file.read(25)
        except OSError:
            continue
        if head.startswith(b"\x89PNG") and head[24:] == b"\x10":
            return False
        found = True
    return found


def render(request: Request) -> Rendering:
    """Decode one image, no larger than needed, and cut from it what was asked for."""
    size = request.height, request.width
    try:
        original = open_regions(Location(request.uri), size)
        if isinstance(original, TiledImage):
            cells = {cell: _cut_tiled(original, view).tobytes() for cell, view in request.cells.items()}
            image = Image.fromarray(original.read(whole(size), PREVIEW_SIDE)) if request.preview else None
        else:
            sides = [math.ceil(max(size) * CELL / (view[2] - view[0])) for view in request.cells.values()]
            image = Image.fromarray(
                original.read(whole(size), max([*sides, PREVIEW_SIDE * bool(request.preview)]))
            )
            cells = {cell: cut(image, view, max(size)).tobytes() for cell, view in request.cells.items()}
    except (OSError, InputError, MemoryError):
        return Rendering({}, {})
    if not (image and request.preview):
        return Rendering({}, cells)
    image.thumbnail((PREVIEW_SIDE, PREVIEW_SIDE))
    encoded = io.BytesIO()
    image.save(encoded, "JPEG", quality=88)
    return Rendering({request.preview: encoded.getvalue()}, cells)


def _cut_tiled(original: TiledImage, view: Sequence[int]) -> Image.Image:
    x0, y0, x1, y1 = np.clip(view, 0, original.size[::-1] * 2).tolist()
    image = Image.fromarray(original.read((x0, y0, x1, y1), 2 * CELL))
    return cut(image, np.subtract(view, (x0, y0, x0, y0)).tolist(), max(x1 - x0, y1 - y0))


def cut(image: Image.Image, view: Sequence[int], longest: int) -> Image.Image:
    """One RGBA cell from a reduction of an image whose long side is `longest`; clear beyond the image."""
    x0, y0, x1, y1 = (corner * max(image.size) / longest for corner in view)
    left, top = math.floor(x0), math.floor(y0)
    inside = max(left, 0), max(top, 0), min(math.ceil(x1), image.width), min(math.ceil(y1), image.height)
    window = Image.new("RGBA", (math.ceil(x1) - left, math.ceil(y1) - top))
    window.paste(image.crop(inside), (inside[0] - left, inside[1] - top))
    return window.resize((CELL, CELL), Image.Resampling.BICUBIC, (x0 - left, y0 - top, x1 - left, y1 - top))


def _render_all(requests: Sequence[Request], spread: Spread | None) -> Iterator[Rendering]:
    pixels = [request.width * request.height for request in requests]
    is_light = max(pixels, default=0) <= _LIGHT_PIXELS and sum(pixels) <= _LIGHT_TOTAL_PIXELS
    is_local = all(Location(request.uri).path for request in requests)
    return spread_out(render, requests, None if is_light and is_local else spread)


def spread_out(
    draw: Callable[[Any], Rendering], requests: Sequence[Any], spread: Spread | None
) -> Iterator[Rendering]:
    try:
        yield from (spread or map)(draw, requests)
    except RunError as error:  # a store that is out of reach would make every further image wait too
        warn(f"the report has only thumbnails of some images: {error}")


def _sheet(cells: dict[int, bytes]) -> bytes:
    """A cell that could not be drawn stays clear, and the thumbnail shows through."""
    sheet = Image.new("RGBA", (CARD_CROPS * CELL, cell_box(max(cells))[3]))
    for cell, pixels in cells.items():
        sheet.paste(Image.frombytes("RGBA", (CELL, CELL), pixels), cell_box(cell))
    encoded = io.BytesIO()
    sheet.save(encoded, "WEBP", quality=85, method=1)
    return encoded.getvalue()


def identity(catalogue: Catalogue, images: Indices) -> bytes:
    """A thumbnail is named after its image's content."""
    return repr(catalogue.images.select(["thumbnail", "width", "height"]).take(images).to_pylist()).encode()
