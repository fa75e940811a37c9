"""Decode an image file of any supported kind into upright 8-bit RGB."""

import io
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, UnidentifiedImageError
from pillow_heif import HeifImageFile

from uod_ray.arrays import Pixels, Size
from uod_ray.formats.images.bands import decode_bands, deep_jpeg_header, tiff_orientation
from uod_ray.formats.images.contrast import to_eight_bits
from uod_ray.formats.images.guards import check_size
from uod_ray.formats.images.kinds import (
    FORMATS,
    IMAGE,
    SIGNATURE_BYTES,
    image_format,
    kind_of_content,
    why_not_read,
)
from uod_ray.formats.images.kinds import SUFFIXES as SUFFIXES
from uod_ray.formats.images.kinds import UnreadableImage as UnreadableImage
from uod_ray.formats.limits import MAX_FILE_BYTES, MAX_JPEG_PIXELS, MAX_PIXELS, MIB

THUMBNAIL_SIDE = 400

_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_SIDEWAYS = (5, 6, 7, 8)
_END_OF_JPEG = b"\xff\xd9"
_PNG_BIT_DEPTH = 24
_MOST_MISSING = 1 / 3
_PALE = 215
_RIM_PIXELS = 3
# A smaller JPEG is decoded whole, which costs little and gives it the pixels of its lossless copies.
_DRAFT_ABOVE_PIXELS = 8_000_000


@dataclass(frozen=True)
class Picture:
    """A decoded image. `size` is that of the upright original, which `pixels` may be a reduction of."""

    pixels: Pixels
    size: Size
    warning: str | None = None
    is_turned: bool = False
    """Whether EXIF has turned or mirrored it."""


def read_image(data: bytes, max_side: int) -> Picture:
    """Decode a file's first frame, reduced to a long side of at most `max_side` and never enlarged.

    Raises UnreadableImage for a damaged file, one above a limit, and one of a kind that is not read.
    """
    if max_side < 1:
        raise ValueError(f"max_side must be at least 1, not {max_side}")
    kind = identify(data)
    try:
        with warnings.catch_warnings():
            # Pillow warns of odd metadata, and of sizes that our own limits rule on.
            warnings.filterwarnings("ignore", module=r"PIL\.")
            is_ordinary_jpeg = kind == "JPEG" and not deep_jpeg_header(data)
            return _read_jpeg(data, max_side) if is_ordinary_jpeg else _decode(data, kind, max_side)
    except (UnreadableImage, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise UnreadableImage(f"larger than the limit of {MAX_PIXELS // 10**6} megapixels") from None
    except UnidentifiedImageError:
        raise UnreadableImage(f"damaged or unsupported {kind} file") from None
    except Exception as error:  # Decoders fail on damaged data with every kind of exception.
        raise UnreadableImage(f"damaged {kind} file: {' '.join(str(error).split())}") from None


def uncompressed_file(pixels: Pixels) -> bytes:
    """RGB pixels as a PPM file, for a picture that has no file of its own."""
    return b"P6 %d %d 255\n" % (pixels.shape[1], pixels.shape[0]) + pixels.tobytes()


def thumbnail(pixels: Pixels) -> bytes:
    """A JPEG with a long side of at most `THUMBNAIL_SIDE`."""
    image = Image.fromarray(pixels)
    output = io.BytesIO()
    _resize(image, fit(image.size, THUMBNAIL_SIDE)).save(output, "JPEG", quality=80)
    return output.getvalue()


def portable_image(data: bytes, *, jpeg: bool = False) -> tuple[bytes, str, Size]:
    """The full-size image as a JPEG or PNG file that every reader sees upright, its suffix and its size.

    A file that is one already keeps its bytes. With `jpeg` the result is always a JPEG.
    """
    kind = identify(data)
    if kind == "JPEG" or (kind == "PNG" and not jpeg):
        preview = read_image(data, THUMBNAIL_SIDE)
        if preview.warning is None and _is_plain(data, kind):
            return data, ".jpg" if kind == "JPEG" else ".png", preview.size
    picture, output = read_image(data, MAX_JPEG_PIXELS), io.BytesIO()
    if jpeg or kind in ("JPEG", "HEIC", "AVIF", "WEBP"):
        Image.fromarray(picture.pixels).save(output, "JPEG", quality=95)
        return output.getvalue(), ".jpg", picture.size
    Image.fromarray(picture.pixels).save(output, "PNG", compress_level=3)
    return output.getvalue(), ".png", picture.size


def exif_orientation(data: bytes) -> int:
    """The EXIF orientation, 1 to 8, by which `read_image` turns a file's stored pixels upright.

    1 is none, also for a file that cannot be read. From 5 on, width and height change places.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            if (kind := identify(data)) == "TIFF":
                orientation = tiff_orientation(data)
            else:
                # The HEIC decoder turns the image itself, and keeps the tag aside.
                image = _open(data, kind)
                orientation = image.info.get("original_orientation") or _orientation(image)
    except Exception:  # Decoders fail on damaged data with every kind of exception.
        return 1
    return int(orientation) if orientation in _TURNS else 1


def _is_plain(data: bytes, kind: str) -> bool:
    if data[_PNG_BIT_DEPTH] > 8 if kind == "PNG" else deep_jpeg_header(data):
        return False
    with warnings.catch_warnings(action="ignore"):
        image = _open(data, kind)
        return image.mode in ("RGB", "L") and not image.has_transparency_data and _orientation(image) == 1


def identify(data: bytes) -> str:
    """The format of a file, from its start. Raises UnreadableImage, saying what else it is."""
    if len(data) > MAX_FILE_BYTES:
        raise UnreadableImage(f"larger than the limit of {MAX_FILE_BYTES // MIB} MiB")
    kind = kind_of_content(data[:SIGNATURE_BYTES])
    if kind and kind != IMAGE:
        raise UnreadableImage(why_not_read(kind))
    if format := image_format(data[:SIGNATURE_BYTES]):
        return format
    if not data:
        raise UnreadableImage("empty file")
    if re.search(rb"<(!doctype html|html|head|body)", data[:1024], re.IGNORECASE):
        raise UnreadableImage("a web page, not an image")
    raise UnreadableImage(f"not an image in a supported format ({', '.join(FORMATS)})")


def _read_jpeg(data: bytes, max_side: int) -> Picture:
    # The headers may hold a preview with an end marker of its own, so look only behind them.
    file = io.BytesIO(data)
    JpegImagePlugin.JpegImageFile(file)
    if data.find(_END_OF_JPEG, file.tell()) >= 0:
        return _decode(data, "JPEG", max_side)
    # Given an end marker, the decoder finishes a file that was cut short, in flat grey.
    picture = _decode(data + _END_OF_JPEG, "JPEG", max_side)
    # The grey is sought at a fixed size, so that the outcome is the same for every `max_side`.
    missing = (_decode(data + _END_OF_JPEG, "JPEG", THUMBNAIL_SIDE).pixels == 128).all(axis=2).mean()
    if missing > _MOST_MISSING:
        raise UnreadableImage(f"truncated JPEG file: {missing:.0%} of the picture is missing")
    return replace(picture, warning="truncated JPEG file: read without its last bytes")


def _decode(data: bytes, kind: str, max_side: int) -> Picture:
    if decoded := decode_bands(data, kind):
        image, warning = decoded.image, decoded.warning
        width, height = image.size
        orientation = exif_orientation(data) if decoded.orientation is None else decoded.orientation
    else:
        image, warning = _open(data, kind), None
        width, height = image.size
        check_size(width, height, limit=MAX_JPEG_PIXELS if kind == "JPEG" else MAX_PIXELS)
        if kind == "JPEG" and width * height > _DRAFT_ABOVE_PIXELS:
            image.draft(None, fit(image.size, max_side))
        image.load()
        if kind != "JPEG":
            # The TIFF and HEIC decoders turn the image themselves.
            width, height = image.size
        orientation = _orientation(image)
    # Turning before anything else gives a rotated file exactly the pixels of its upright twin.
    if orientation in _TURNS:
        image = image.transpose(_TURNS[orientation])
    if orientation in _SIDEWAYS:
        width, height = height, width
    image = _resize(_opaque_eight_bit(image), fit((width, height), max_side))
    pixels = np.array(image if image.mode == "RGB" else image.convert("RGB"))
    return Picture(pixels, (height, width), warning, orientation in _TURNS)


def _open(data: bytes, kind: str) -> Image.Image:
    # Going to these two classes directly leaves Pillow's global pixel limit and plugin registry alone.
    if kind == "JPEG":
        return JpegImagePlugin.JpegImageFile(io.BytesIO(deep_jpeg_header(data) or data))
    if kind == "HEIC":
        image: Image.Image = HeifImageFile(io.BytesIO(data))
        return image
    return Image.open(io.BytesIO(data), formats=[kind])


def _orientation(image: Image.Image) -> int:
    try:
        return int(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # Damaged metadata is no reason to lose the picture.
        return 1


def _opaque_eight_bit(image: Image.Image) -> Image.Image:
    """The image in mode L or RGB, on a plain background where it is transparent."""
    if image.mode.startswith(("I", "F")):
        return Image.fromarray(to_eight_bits(np.atleast_3d(np.asarray(image)))[..., 0])
    if image.has_transparency_data:
        overlay = image if image.mode == "RGBA" else image.convert("RGBA")
        image = Image.new("RGB", image.size, "black" if _has_pale_outline(overlay) else "white")
        image.paste(overlay, mask=overlay)
    return image if image.mode in ("L", "RGB") else image.convert("RGB")


def _has_pale_outline(cutout: Image.Image) -> bool:
    """Whether most of the rim of an RGBA image's visible part would be lost against white."""
    small = np.asarray(cutout.resize(fit(cutout.size, 256), Image.Resampling.NEAREST))
    visible = small[..., 3] > small[..., 3].max() // 2
    if visible.all():
        return False
    inner = visible
    for _ in range(_RIM_PIXELS):
        around = np.pad(inner, 1, mode="edge")
        inner = inner & around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:]
    pale = small[visible & ~inner, :3].min(axis=1) >= _PALE
    return bool(2 * np.count_nonzero(pale) > pale.size)


def fit(size: tuple[int, int], max_side: int) -> tuple[int, int]:
    """`size`, reduced to a long side of at most `max_side`."""
    scale = min(max_side / max(size), 1)
    return max(round(size[0] * scale), 1), max(round(size[1] * scale), 1)


def _resize(image: Image.Image, size: tuple[int, int]) -> Image.Image:
    return image if size == image.size else image.resize(size, Image.Resampling.BICUBIC, reducing_gap=2)
