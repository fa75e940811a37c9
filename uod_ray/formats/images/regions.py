"""Rectangles of an image at any resolution: from a TIFF of any size by its tiles, or from a decoded file."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import product
from typing import Any, Protocol, Self

import numpy as np
from PIL import Image

from uod_ray.arrays import Pixels, Size
from uod_ray.errors import RunError
from uod_ray.formats.images import tiff
from uod_ray.formats.images.bands import looks_like_alpha, no_data_of
from uod_ray.formats.images.contrast import tone_map
from uod_ray.formats.images.decode import fit, read_image
from uod_ray.formats.images.guards import check_size, silenced
from uod_ray.formats.images.kinds import UnreadableImage
from uod_ray.formats.limits import MAX_PIXELS, MAX_SEGMENT_BYTES, MAX_TILED_PIXELS, MIB

Rectangle = tuple[int, int, int, int]
"""x0, y0, x1, y1 in the upright, full-size image."""

RESIZED = "it has been replaced by an image of another size"

_BLOCK_PIXELS, _BLOCK_SIDE = 2**22, 2048
_SAMPLES, _SAMPLE_SIDE = 8, 64
"""The tone mapping is chosen on so many squares along each side."""


class Regions(Protocol):
    size: Size

    def read(self, box: Rectangle, max_side: int) -> Pixels:
        """Reduced to a long side of at most `max_side`, and never enlarged. Raises UnreadableImage."""


def whole(size: Size) -> Rectangle:
    return 0, 0, size[1], size[0]


class DecodedImage:
    """A file that can only be decoded whole. It keeps its last decoding, which the next region may share."""

    def __init__(self, data: bytes, size: Size) -> None:
        self._data, self.size = data, size
        self._last: tuple[int, Pixels] | None = None

    @classmethod
    def open(cls, data: bytes, max_side: int) -> Self:
        """A file of unknown size, which is decoded now at the side that is likely to be asked for."""
        picture = read_image(data, max_side)
        image = cls(data, picture.size)
        image._last = min(max_side, max(picture.size)), picture.pixels
        return image

    def read(self, box: Rectangle, max_side: int) -> Pixels:
        is_whole, longest = box == whole(self.size), max(self.size)
        side = min(max_side, longest) if is_whole else math.ceil(longest / _reduction(box, max_side))
        if not self._last or self._last[0] != side:
            self._last = None  # two may not fit in memory
            if (picture := read_image(self._data, side)).size != self.size:
                raise UnreadableImage(RESIZED)
            self._last = side, picture.pixels
        pixels = self._last[1]
        if is_whole:
            return pixels
        return _resampled(
            box, max_side, self.size, pixels.shape[:2], lambda x0, y0, x1, y1: pixels[y0:y1, x0:x1]
        )


class TiledImage:
    """A TIFF that is too large to decode whole. Its memory does not grow with the image."""

    def __init__(self, file: Any, levels: list[Any]) -> None:
        self._file, self._levels, self._page = file, levels, levels[0]
        self.size: Size = self._page.imagelength, self._page.imagewidth

    @classmethod
    def open(cls, file: Any) -> Self | None:
        """None for any other file. Raises UnreadableImage for such a TIFF that cannot be read by tiles."""
        try:
            with _decoding(), tiff.opened(file) as opened:
                levels = [tiff.main_page(opened)]
                with suppress(ValueError, LookupError, RuntimeError):  # it can be read without its overviews
                    if (series := opened.series[0]).keyframe.offset == levels[0].offset:
                        levels += [level.keyframe for level in series.levels[1:]]
        except UnreadableImage:
            return None
        page = levels[0]
        if page.imagewidth * page.imagelength <= MAX_PIXELS:
            return None
        check_size(page.imagewidth, page.imagelength, pixel_bytes=0, limit=MAX_TILED_PIXELS)
        if obstacle := _obstacle(page):
            raise UnreadableImage(
                f"{page.imagewidth} x {page.imagelength} is larger than the limit of {MAX_PIXELS // 10**6} "
                f"megapixels, and cannot be read by tiles, since {obstacle}"
            )
        alike = page.dtype, page.samplesperpixel
        return cls(
            file,
            [each for each in levels if (each.dtype, each.samplesperpixel) == alike and not _obstacle(each)],
        )

    @cached_property
    def sha256(self) -> str:
        self._file.seek(0)
        state = hashlib.sha256()
        while block := self._file.read(16 * MIB):
            state.update(block)
        return state.hexdigest()

    def read(self, box: Rectangle, max_side: int) -> Pixels:
        least_width = self.size[1] // _reduction(box, max_side)
        page = min(
            (each for each in self._levels if each.imagewidth >= least_width), key=lambda p: p.imagewidth
        )
        factor = _reduction(box, round(max_side * self.size[1] / page.imagewidth))
        shape = page.imagelength / factor, page.imagewidth / factor
        with _decoding():
            return _resampled(
                box, max_side, self.size, shape, lambda *part: self._reduced(page, factor, *part)
            )

    def _reduced(self, page: Any, factor: int, x0: int, y0: int, x1: int, y1: int) -> Pixels:
        """A rectangle of `page` as it is with each square of `factor` pixels averaged, block by block."""
        pixels, (rows, columns) = np.empty((y1 - y0, x1 - x0, 3), np.uint8), _segment_shape(page)
        width = math.ceil(max(columns, _BLOCK_SIDE) / factor)
        height = math.ceil(max(rows, _BLOCK_PIXELS / (width * factor)) / factor)
        for top, left in product(range(y0, y1, height), range(x0, x1, width)):
            block = np.array([left, top, min(left + width, x1), min(top + height, y1)]) * factor
            values = self._values(page, *np.minimum(block, (page.imagewidth, page.imagelength) * 2).tolist())
            reduced = np.asarray(self._as_image(values).reduce(factor))
            pixels[top - y0 : top - y0 + height, left - x0 : left - x0 + width] = reduced
        return pixels

    def _values(self, page: Any, x0: int, y0: int, x1: int, y1: int) -> np.ndarray:
        """(height, width, bands), in the file's own number type. A tile that the file leaves out is 0."""
        values, (rows, columns) = (
            np.zeros((y1 - y0, x1 - x0, page.samplesperpixel), page.dtype),
            _segment_shape(page),
        )
        planes = range(page.shaped[0])
        for plane, top, left in product(
            planes, range(y0 - y0 % rows, y1, rows), range(x0 - x0 % columns, x1, columns)
        ):
            if (segment := self._segment(page, plane, top, left)) is not None:
                part = segment[max(y0 - top, 0) : y1 - top, max(x0 - left, 0) : x1 - left]
                y, x, (height, width, bands) = max(top - y0, 0), max(left - x0, 0), part.shape
                values[y : y + height, x : x + width, plane : plane + bands] = part
        return values

    def _segment(self, page: Any, plane: int, top: int, left: int) -> np.ndarray | None:
        rows, columns = _segment_shape(page)
        down, across = math.ceil(page.imagelength / rows), math.ceil(page.imagewidth / columns)
        index = (plane * down + top // rows) * across + left // columns
        if _is_raw(page):
            length = columns * page.shaped[-1] * page.dtype.itemsize
            self._file.seek(page.dataoffsets[0] + index * length)
            kind = page.dtype.newbyteorder(page.parent.byteorder)
            return np.frombuffer(self._file.read(length), kind).reshape(1, columns, -1)
        if not page.databytecounts[index]:
            return None
        self._file.seek(page.dataoffsets[index])
        data = self._file.read(min(page.databytecounts[index], 2 * MAX_SEGMENT_BYTES))
        return np.asarray(page.decode(data, index, jpegtables=page.jpegtables)[0][0])

    def _as_image(self, values: np.ndarray) -> Image.Image:
        has_alpha, to_eight_bits = self._appearance
        pixels = to_eight_bits(self._colours(values))
        image = Image.fromarray(
            pixels if pixels.shape[2] == 3 else pixels[..., 0].repeat(3).reshape(*pixels.shape[:2], 3)
        )
        if self._page.photometric == tiff.WHITE_IS_ZERO:
            image = image.point(lambda level: 255 - level)
        if has_alpha:
            image.paste("white", mask=Image.fromarray(values[..., -1] == 0))
        return image

    def _colours(self, values: np.ndarray) -> np.ndarray:
        if self._page.photometric == tiff.PALETTE:
            return tiff.in_colours(values[..., 0], self._page.colormap)
        if self._page.bitspersample < 8:
            return np.asarray(values[..., :1] * np.uint8(255 // (2**self._page.bitspersample - 1)))
        return values[..., : 3 if values.shape[2] >= 3 else 1]

    @cached_property
    def _appearance(self) -> tuple[bool, Callable[[np.ndarray], Pixels]]:
        """Whether the last band is alpha, and the tone mapping. Both hold for the whole image."""
        page = self._page
        may_have_alpha = page.samplesperpixel in (2, 4) and any(page.extrasamples[-1:])
        if page.bitspersample <= 8 and page.sampleformat == 1 and not may_have_alpha:
            return False, np.asarray
        side = min(_SAMPLE_SIDE, *self.size)
        tops, lefts = (np.linspace(0, length - side, _SAMPLES, dtype=int).tolist() for length in self.size)
        sample = np.vstack(
            [np.hstack([self._values(page, x, y, x + side, y + side) for x in lefts]) for y in tops]
        )
        has_alpha = may_have_alpha and looks_like_alpha(sample[..., -1])
        visible = sample[..., -1] > 0 if has_alpha else None
        is_rgb = page.photometric == tiff.RGB
        return has_alpha, tone_map(
            self._colours(sample), no_data_of(page), visible, separate_bands=not is_rgb
        )


def _obstacle(page: Any) -> str | None:
    is_converted = page.photometric == tiff.YCBCR and page.compression in tiff.JPEG_COMPRESSIONS
    if not is_converted and page.photometric not in (
        tiff.WHITE_IS_ZERO,
        tiff.BLACK_IS_ZERO,
        tiff.RGB,
        tiff.PALETTE,
    ):
        return "its colours are neither grey, RGB nor a palette"
    if page.dtype is None or page.dtype.kind == "c" or page.imagedepth > 1:
        return "it holds a volume, or numbers of an unusual type"
    if page.tags.valueof(tiff.ORIENTATION, 1) != 1:
        return "it is not stored upright"
    if len(page.dataoffsets) < math.prod(page.chunked):
        return "part of its data is missing"
    if math.prod(_segment_shape(page)) * page.samplesperpixel * page.dtype.itemsize > MAX_SEGMENT_BYTES:
        return f"each of its strips or tiles is above {MAX_SEGMENT_BYTES // MIB} MiB"
    return None


def _is_raw(page: Any) -> bool:
    """Whether its rows lie end to end as they are, so that each can be read alone."""
    return bool(page.is_final and not page.is_tiled)


def _segment_shape(page: Any) -> Size:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return 1 if _is_raw(page) else max(page.rowsperstrip, 1), page.imagewidth


def _reduction(box: Rectangle, max_side: int) -> int:
    """The greatest power of 2 that leaves the box at least `max_side` long, or 1."""
    return 1 << max((max(box[2] - box[0], box[3] - box[1]) // max_side).bit_length() - 1, 0)


def _resampled(
    box: Rectangle,
    max_side: int,
    size: Size,
    shape: tuple[float, ...],
    crop: Callable[[int, int, int, int], Pixels],
) -> Pixels:
    """`box` of an image of `size`, from what `crop` gives of a copy of another `shape`."""
    exact = np.multiply(box, shape[::-1] * 2) / (size[::-1] * 2)
    x0, y0, x1, y1 = *map(math.floor, exact[:2]), *map(math.ceil, exact[2:])
    image, target = Image.fromarray(crop(x0, y0, x1, y1)), fit((box[2] - box[0], box[3] - box[1]), max_side)
    return np.asarray(image.resize(target, Image.Resampling.BICUBIC, tuple(exact - (x0, y0, x0, y0))))


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        with silenced("tifffile"), silenced("imagecodecs"):
            yield
    except (UnreadableImage, RunError, OSError, MemoryError):
        raise
    except Exception as error:  # Decoders fail on damaged data with every kind of exception.
        raise UnreadableImage(f"damaged TIFF file: {' '.join(str(error).split())}") from None
