"""Decode files that Pillow would refuse, or cut to 8 bits blindly: deep colour, floats and extra bands."""

import io
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin, PpmImagePlugin

from uod_ray.formats.images import tiff
from uod_ray.formats.images.contrast import to_eight_bits
from uod_ray.formats.images.guards import check_size, silenced
from uod_ray.formats.images.kinds import UnreadableImage, why_not_read

# Values of TIFF's ExtraSamples, and its compressions that Pillow reads: CCITT, LZW, JPEG, deflate, PackBits.
_UNSPECIFIED, _PREMULTIPLIED = 0, 1
_CLASSIC_COMPRESSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 32771, 32773, 32809, 32946)

_JPEG_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
"""The markers that start a frame header (SOF)."""
_MOST_JPEG_SEGMENTS = 1000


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
    with tiff.opened(io.BytesIO(data)) as file:
        return int(tiff.main_page(file).tags.valueof(tiff.ORIENTATION, 1))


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


def _png(data: bytes) -> Decoded | None:
    width, height, bits, colour_type = struct.unpack_from(">IIBB", data, 16)
    if bits != 16 or (colour_type == 0 and b"tRNS" not in data[: data.find(b"IDAT")]):
        return None
    from imagecodecs import png_decode

    check_size(width, height, 8)
    with silenced("imagecodecs"):
        return Decoded(_colour_and_alpha(png_decode(data)), orientation=None)


def _jpeg(data: bytes) -> Decoded | None:
    if not (header := deep_jpeg_header(data)):
        return None
    from imagecodecs import jpeg8_decode

    image = JpegImagePlugin.JpegImageFile(io.BytesIO(header))
    check_size(*image.size, 2 * len(image.getbands()))
    if image.mode == "CMYK":
        raise UnreadableImage(why_not_read("a CMYK JPEG of more than 8 bits"))
    with silenced("imagecodecs"):
        return Decoded(_colour_and_alpha(jpeg8_decode(data)), orientation=None)


def _jpeg2000(data: bytes) -> Decoded | None:
    start = data.index(b"\xff\x4f\xff\x51")
    right, bottom, left, top, bands, depth = struct.unpack_from(">8xIIII16xHB", data, start)
    # The decoder holds each value in four bytes.
    check_size(right - left, bottom - top, 4 * bands)
    if depth < 8 and bands <= 4:
        return None
    from imagecodecs import jpeg2k_decode

    with silenced("imagecodecs"):
        values = np.atleast_3d(jpeg2k_decode(data, planar=False))
    return Decoded(_colour_and_alpha(values)) if bands <= 4 else _first_bands(values, None, is_rgb=False)


def _ppm(data: bytes) -> Decoded | None:
    # Pillow's own decoder would scale by the stated maximum, which is 65535 for data of any depth.
    image = PpmImagePlugin.PpmImageFile(io.BytesIO(data))
    decoder, _, offset, arguments = image.tile[0]
    if image.mode != "RGB" or decoder != "ppm" or not isinstance(arguments, tuple) or arguments[-1] < 256:
        return None
    check_size(*image.size, 6)
    values = np.frombuffer(data, ">u2", image.width * image.height * 3, offset)
    return Decoded(_colour_and_alpha(values.reshape(image.height, image.width, 3)))


def _tiff(data: bytes) -> Decoded | None:
    from tifffile import TiffFileError

    try:
        with tiff.opened(io.BytesIO(data)) as file:
            return _first_frame(file)
    except TiffFileError:
        # Pillow forgives other faults than tifffile does, but must not get at a preview or at deep colour.
        image = Image.open(io.BytesIO(data), formats=["TIFF"])
        tags = image.getexif()
        if tiff.DNG_VERSION in tags or tags.get(254, 0) & 1 or np.max(tags.get(258, 1)) > 8:
            raise
        return None


def _first_frame(file: Any) -> Decoded | None:
    """None for a page that is left to Pillow."""
    frame = tiff.frames(file)[0]
    page = frame[0].aspage()
    is_first = len(frame) == 1 and page.offset == file.pages.first.offset
    if is_first and (shape := tiff.shape_with_bands_as_columns(page)):
        check_size(shape[1], shape[0], shape[2] * page.dtype.itemsize)
        return _tiff_picture(np.asarray(file.asarray(maxworkers=1)).reshape(shape), page)
    is_grey_or_rgb = page.photometric in (tiff.WHITE_IS_ZERO, tiff.BLACK_IS_ZERO, tiff.RGB)
    is_plain = page.bitspersample <= 8 and page.sampleformat == 1
    is_plain &= page.samplesperpixel == (3 if page.photometric == tiff.RGB else 1)
    has_whole_bytes = page.bitspersample == 8 and page.compression not in tiff.JPEG_COMPRESSIONS
    if len(frame) > 1 or (is_grey_or_rgb and (has_whole_bytes or not is_plain)):
        return _tiff_picture(tiff.values_of(frame), page, are_channels=len(frame) > 1)
    if is_first and page.compression in _CLASSIC_COMPRESSIONS and all(page.databytecounts):
        return None
    # Pillow knows the colours and tifffile the codec. Pillow turns the image itself.
    image = Image.open(io.BytesIO(tiff.plain_file(frame)), formats=["TIFF"])
    image.load()
    return Decoded(image)


def _tiff_picture(values: np.ndarray, page: Any, *, are_channels: bool = False) -> Decoded:
    if values.dtype.kind == "c":
        values = np.abs(values)
    no_data = no_data_of(page)
    is_rgb = page.photometric == tiff.RGB
    meaning = page.extrasamples[-1] if page.extrasamples else None
    # Writers call any fourth band alpha, or nothing at all, so the values decide.
    may_be_alpha = values.shape[2] in (2, 4) and meaning != _UNSPECIFIED and not are_channels
    if may_be_alpha and looks_like_alpha(values[..., -1]):
        decoded = Decoded(_colour_and_alpha(values, no_data, premultiplied=meaning == _PREMULTIPLIED))
    elif values.shape[2] == 2 and meaning in (None, _UNSPECIFIED):
        red_and_green = to_eight_bits(values, no_data, separate_bands=True)
        decoded = Decoded(_image(np.pad(red_and_green, ((0, 0), (0, 0), (0, 1)))))
    else:
        decoded = _first_bands(values, no_data, is_rgb)
    image = decoded.image
    if page.photometric == tiff.WHITE_IS_ZERO and image.mode == "L":
        image = image.point(lambda level: 255 - level)
    orientation = page.tags.valueof(tiff.ORIENTATION, 1)
    return Decoded(image, int(orientation) if isinstance(orientation, int) else 1, decoded.warning)


def no_data_of(page: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(str(page.tags.valueof(tiff.GDAL_NO_DATA)).replace(",", "."))
    return None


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


def looks_like_alpha(band: np.ndarray) -> bool:
    """Much of what a true alpha band shows is fully opaque. An infrared band is seldom saturated."""
    alpha = _alpha_levels(band)
    return bool(4 * np.count_nonzero(alpha == 255) > np.count_nonzero(alpha))


def _image(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
