"""Decode files that Pillow would refuse, or cut to 8 bits blindly: deep colour, floats and extra bands."""

import io
import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from uod_ray.formats.images.contrast import to_eight_bits
from uod_ray.formats.images.kinds import RAW, UnreadableImage, why_not_read
from uod_ray.formats.limits import MAX_DECODED_BYTES, MAX_PIXELS, MIB

# TIFF's tags, and values of its PhotometricInterpretation and ExtraSamples.
_ORIENTATION, _GDAL_NO_DATA, _DNG_VERSION = 274, 42113, 50706
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _SENSOR_DATA = 0, 1, 2, (32803, 34892)
_UNSPECIFIED, _PREMULTIPLIED = 0, 1

_JPEG_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
"""The markers that start a frame header (SOF)."""
_MOST_JPEG_SEGMENTS = 1000
_MOST_PAGES_SEARCHED = 8
_MOST_BANDS_AS_COLUMNS = 16
_DEEP_PPM = re.compile(rb"P6(?:\s|#.*\n)+(\d+)(?:\s|#.*\n)+(\d+)(?:\s|#.*\n)+(\d+)\s")


@dataclass(frozen=True)
class Decoded:
    """An 8-bit image as it is stored, and its EXIF orientation if the decoder knows it."""

    image: Image.Image
    orientation: int | None = 1
    warning: str | None = None


def decode_bands(data: bytes, format: str) -> Decoded | None:
    """The picture in `data`, or None if it is an ordinary one that Pillow reads as it should."""
    decoder = {"TIFF": _tiff, "PNG": _png, "JPEG": _jpeg, "JPEG2000": _jpeg2000, "PPM": _ppm}.get(format)
    return decoder(data) if decoder else None


def tiff_orientation(data: bytes) -> int:
    with _opened_tiff(data) as tiff:
        return int(_main_page(tiff).tags.valueof(_ORIENTATION, 1))


def deep_jpeg_header(data: bytes) -> bytes | None:
    """A JPEG of more than 8 bits with a header that says 8, for Pillow to read that. None for any other."""
    at = 2
    for _ in range(_MOST_JPEG_SEGMENTS):
        if at + 4 >= len(data) or data[at] != 0xFF:
            break
        if data[at + 1] in _JPEG_FRAMES:
            return data[: at + 4] + b"\x08" + data[at + 5 :] if 8 < data[at + 4] <= 16 else None
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    return None


def check_size(width: int, height: int, pixel_bytes: int = 1, limit: int = MAX_PIXELS) -> None:
    """Refuse a picture from its header, before any memory is spent on it."""
    if width * height > limit:
        raise UnreadableImage(f"{width} x {height} is larger than the limit of {limit // 10**6} megapixels")
    if width * height * pixel_bytes > MAX_DECODED_BYTES:
        raise UnreadableImage(f"its bands are larger than the limit of {MAX_DECODED_BYTES // MIB:,} MiB")


def _png(data: bytes) -> Decoded | None:
    width, height, bits, colour_type = struct.unpack_from(">IIBB", data, 16)
    if bits != 16 or (colour_type == 0 and b"tRNS" not in data[: data.find(b"IDAT")]):
        return None
    from imagecodecs import png_decode

    check_size(width, height, 8)
    with _silenced("imagecodecs"):
        return Decoded(_colour_and_alpha(png_decode(data)), orientation=None)


def _jpeg(data: bytes) -> Decoded | None:
    if not (header := deep_jpeg_header(data)):
        return None
    from imagecodecs import jpeg8_decode

    image = JpegImagePlugin.JpegImageFile(io.BytesIO(header))
    check_size(*image.size, 2 * len(image.getbands()))
    if image.mode == "CMYK":
        raise UnreadableImage(why_not_read("a CMYK JPEG of more than 8 bits"))
    with _silenced("imagecodecs"):
        return Decoded(_colour_and_alpha(jpeg8_decode(data)), orientation=None)


def _jpeg2000(data: bytes) -> Decoded | None:
    start = data.index(b"\xff\x4f\xff\x51")
    right, bottom, left, top, bands, depth = struct.unpack_from(">8xIIII16xHB", data, start)
    # The decoder holds each value in four bytes.
    check_size(right - left, bottom - top, 4 * bands)
    if depth < 8 and bands <= 4:
        return None
    from imagecodecs import jpeg2k_decode

    with _silenced("imagecodecs"):
        values = np.atleast_3d(jpeg2k_decode(data, planar=False))
    return Decoded(_colour_and_alpha(values)) if bands <= 4 else _first_bands(values, None, is_rgb=False)


def _ppm(data: bytes) -> Decoded | None:
    header = _DEEP_PPM.match(data[:1024])
    if not header or int(header[3]) < 256:
        return None
    width, height = int(header[1]), int(header[2])
    check_size(width, height, 6)
    values = np.frombuffer(data, ">u2", width * height * 3, header.end())
    return Decoded(_colour_and_alpha(values.reshape(height, width, 3)))


def _tiff(data: bytes) -> Decoded | None:
    from tifffile import TiffFileError

    try:
        with _opened_tiff(data) as tiff:
            page = _main_page(tiff)
            values = _tiff_values(tiff, page)
            return None if values is None else _tiff_picture(values, page)
    except TiffFileError:
        # Pillow forgives other faults than tifffile does, but must not get at a preview or at deep colour.
        image = Image.open(io.BytesIO(data), formats=["TIFF"])
        tags = image.getexif()
        if _DNG_VERSION in tags or tags.get(254, 0) & 1 or np.max(tags.get(258, 1)) > 8:
            raise
        return None


@contextmanager
def _opened_tiff(data: bytes) -> Iterator[Any]:
    from tifffile import TiffFile

    # The dialects that are turned off would have every page read, or other files opened.
    dialects: dict[str, Any] = dict.fromkeys(
        ("is_ome", "is_lsm", "is_ndpi", "is_scanimage", "is_mmstack", "is_ndtiff"), False
    )
    with _silenced("tifffile"), _silenced("imagecodecs"), TiffFile(io.BytesIO(data), **dialects) as tiff:
        yield tiff


def _main_page(tiff: Any) -> Any:
    """The first page that is not a preview. Most RAW files are TIFFs that start with one."""
    first = tiff.pages.first
    pages = [first]
    for parent in (first, tiff):
        with suppress(Exception):  # A damaged later page is no reason to lose the first.
            pages.extend(islice(() if parent.pages is None else parent.pages, _MOST_PAGES_SEARCHED))
    if _DNG_VERSION in first.tags or any(page.photometric in _SENSOR_DATA for page in pages):
        raise UnreadableImage(why_not_read(RAW))
    whole = next((page for page in pages if not page.is_reduced and not page.is_mask), None)
    if whole is None and first.subifds:
        raise UnreadableImage(why_not_read(RAW))
    return first if whole is None else whole


def _tiff_values(tiff: Any, page: Any) -> np.ndarray | None:
    """(height, width, bands), or None for a page that is left to Pillow."""
    is_first = page is tiff.pages.first
    if is_first and (shape := _shape_with_bands_as_columns(page)):
        check_size(shape[1], shape[0], shape[2] * page.dtype.itemsize)
        return np.asarray(tiff.asarray(maxworkers=1)).reshape(shape)
    is_plain = page.bitspersample in (1, 2, 4, 8) and page.sampleformat == 1
    is_plain &= page.samplesperpixel == (3 if page.photometric == _RGB else 1)
    if is_first and (is_plain or page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)):
        return None
    pixel_bytes = page.samplesperpixel * page.imagedepth * page.dtype.itemsize
    check_size(page.imagewidth, page.imagelength, pixel_bytes)
    check_size(page.tilewidth, page.tilelength, pixel_bytes * page.tiledepth)
    # tifffile fills in what a file lacks, so a damaged header could make a vast blank picture.
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise ValueError("part of its data is missing")
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    return np.asarray(np.moveaxis(planes[..., 0], 0, -1) if len(planes) > 1 else planes[0])


def _shape_with_bands_as_columns(page: Any) -> tuple[int, int, int] | None:
    """Given a (height, width, bands) array and no advice, tifffile writes each row as a page of its own."""
    if found := re.match(r'\{"shape": \[(\d+), (\d+), (\d+)\]', page.description):
        height, width, bands = map(int, found.groups())
        if page.shape == (width, bands) and bands <= _MOST_BANDS_AS_COLUMNS < min(height, width):
            return height, width, bands
    return None


def _tiff_picture(values: np.ndarray, page: Any) -> Decoded:
    if values.dtype.kind == "c":
        values = np.abs(values)
    no_data = None
    with suppress(TypeError, ValueError):
        no_data = float(str(page.tags.valueof(_GDAL_NO_DATA)).replace(",", "."))
    is_rgb = page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    meaning = page.extrasamples[-1] if page.extrasamples else None
    # Writers call any fourth band alpha, or nothing at all, so the values decide.
    if values.shape[2] in (2, 4) and meaning != _UNSPECIFIED and _looks_like_alpha(values[..., -1]):
        decoded = Decoded(_colour_and_alpha(values, no_data, premultiplied=meaning == _PREMULTIPLIED))
    else:
        decoded = _first_bands(values, no_data, is_rgb)
    image = decoded.image
    if page.photometric == _WHITE_IS_ZERO and image.mode == "L":
        image = image.point(lambda level: 255 - level)
    orientation = page.tags.valueof(_ORIENTATION, 1)
    return Decoded(image, int(orientation) if isinstance(orientation, int) else 1, decoded.warning)


def _first_bands(values: np.ndarray, no_data: float | None, is_rgb: bool) -> Decoded:
    count = values.shape[2]
    kept = 3 if count >= 3 else 1
    image = _image(to_eight_bits(values[..., :kept], no_data, separate_bands=not is_rgb))
    shown = "the first three are shown as RGB" if kept == 3 else "the first is shown"
    return Decoded(image, warning=f"{count} bands: {shown}" if count > kept else None)


def _colour_and_alpha(
    values: np.ndarray, no_data: float | None = None, *, premultiplied: bool = False
) -> Image.Image:
    """Grey or RGB values, with alpha as a second or fourth band."""
    values = np.atleast_3d(values)
    if values.shape[2] in (1, 3):
        return _image(to_eight_bits(values, no_data))
    alpha = _alpha_levels(values[..., -1])
    image = _image(np.dstack([to_eight_bits(values[..., :-1], no_data, alpha > 0), alpha]))
    if premultiplied:
        return Image.frombytes(image.mode.replace("A", "a"), image.size, image.tobytes()).convert(image.mode)
    return image


def _alpha_levels(alpha: np.ndarray) -> np.ndarray:
    """Opaque is 1 or a whole number of bits, whatever the type: a 16-bit map may have an 8-bit mask."""
    if alpha.dtype == np.uint8:
        return alpha
    alpha = np.nan_to_num(alpha.astype(np.float32), posinf=0, neginf=0)
    opaque = 2 ** max(int(alpha.max()).bit_length(), 1) - 1
    return np.asarray(np.rint(alpha * (255 / opaque)).clip(0, 255), np.uint8)


def _looks_like_alpha(band: np.ndarray) -> bool:
    """Much of what a true alpha band shows is fully opaque. An infrared band is seldom saturated."""
    alpha = _alpha_levels(band)
    return bool(4 * np.count_nonzero(alpha == 255) > np.count_nonzero(alpha))


def _image(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


@contextmanager
def _silenced(library: str) -> Iterator[None]:
    """Keep a decoder's remarks on odd metadata out of the log."""

    def refuse(_: logging.LogRecord) -> bool:
        return False

    logging.getLogger(library).addFilter(refuse)
    try:
        yield
    finally:
        logging.getLogger(library).removeFilter(refuse)
