"""How a TIFF file's pages make up pictures: which are previews, which are channels, and which are frames."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from uod_ray.formats.images.guards import check_size, silenced
from uod_ray.formats.images.kinds import RAW, UnreadableImage, why_not_read
from uod_ray.formats.limits import MAX_MEMBERS

# Tags, and values of PhotometricInterpretation and Compression.
ORIENTATION, GDAL_NO_DATA, DNG_VERSION = 274, 42113, 50706
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, YCBCR, _SENSOR_DATA = 0, 1, 2, 3, 6, (32803, 34892)
JPEG_COMPRESSIONS = (6, 7)

_MOST_PAGES_SEARCHED = 8
_MOST_BANDS_AS_COLUMNS = 16

Frame = Sequence[Any]
"""The pages of one picture: one, or one for each channel."""


@contextmanager
def opened(file: Any) -> Iterator[Any]:
    """A `tifffile.TiffFile` that never opens another file. `file` stays open, so its pages stay readable."""
    from tifffile import TiffFile

    # The dialects that are turned off would have every page read, or other files opened.
    dialects: dict[str, Any] = dict.fromkeys(
        ("is_lsm", "is_ndpi", "is_scanimage", "is_mmstack", "is_ndtiff"), False
    )
    with silenced("tifffile"), silenced("imagecodecs"):
        tiff = TiffFile(file, **dialects)
        if tiff.is_ome and not _describes_itself(tiff.ome_metadata or ""):
            file.seek(0)
            tiff = TiffFile(file, is_ome=False, **dialects)
        yield tiff


def _describes_itself(ome_xml: str) -> bool:
    """Not a set of files, nor more planes than there is memory to list. The root's UUID is the file's own."""
    own = re.search(r"<(?:\w+:)?OME\b[^>]*\bUUID=\"([^\"]*)", ome_xml)
    if any(not own or uuid != own[1] for uuid in re.findall(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)", ome_xml)):
        return False
    images = re.findall(r"<(?:\w+:)?Pixels\b[^>]*", ome_xml)
    planes = (math.prod(map(int, re.findall(r"\bSize[CZT]=.(\d{1,18})", image))) for image in images)
    return sum(planes) <= MAX_MEMBERS


def main_page(tiff: Any) -> Any:
    """The first page that is not a preview. Most RAW files are TIFFs that start with one."""
    first = tiff.pages.first
    pages = [first]
    for parent in (first, tiff):
        with suppress(Exception):  # A damaged later page is no reason to lose the first.
            pages.extend(page.aspage() for page in islice(parent.pages or (), _MOST_PAGES_SEARCHED))
    if DNG_VERSION in first.tags or any(page.photometric in _SENSOR_DATA for page in pages):
        raise UnreadableImage(why_not_read(RAW))
    whole = next((page for page in pages if not page.is_reduced and not page.is_mask), None)
    if whole is None and first.subifds:
        raise UnreadableImage(why_not_read(RAW))
    return first if whole is None else whole


def frames(tiff: Any) -> list[Frame]:
    """Every slice, time and page. A page at most half as wide and high as the main one is a preview."""
    main = main_page(tiff)
    found: list[Frame] = []
    if tiff.pages.is_multipage and not shape_with_bands_as_columns(main):
        with suppress(
            ValueError, LookupError, RuntimeError
        ):  # Damaged metadata is no reason to lose the first.
            for series in tiff.series:
                page = series.keyframe
                is_small = (
                    2 * page.imagewidth <= main.imagewidth + 1
                    and 2 * page.imagelength <= main.imagelength + 1
                )
                if not (page.is_reduced or page.is_mask or is_small):
                    found += _frames_of(series)
    return found or [[main]]


def _frames_of(series: Any) -> list[Frame]:
    """The axes before a page's own count the pages, and the one called C their channels."""
    pages = list(series)
    depth = len(series.shape) - len(series.keyframe.shape)
    shape, axes = series.shape[:depth], series.axes[:depth]
    grid = np.arange(len(pages))[:, None]
    if "C" in axes and math.prod(shape) == len(pages) and series.keyframe.samplesperpixel == 1:
        channels = axes.index("C")
        grid = np.moveaxis(grid.reshape(shape), channels, -1).reshape(-1, shape[channels])
    listed = ([pages[at] for at in row] for row in grid.tolist())
    return [frame for frame in listed if all(page is not None for page in frame)]


def shape_with_bands_as_columns(page: Any) -> tuple[int, int, int] | None:
    """Given a (height, width, bands) array and no advice, tifffile writes each row as a page of its own."""
    if found := re.match(r'\{"shape": \[(\d+), (\d+), (\d+)\]', page.description):
        height, width, bands = map(int, found.groups())
        if page.shape == (width, bands) and bands <= _MOST_BANDS_AS_COLUMNS < min(height, width):
            return height, width, bands
    return None


def values_of(frame: Frame) -> np.ndarray:
    """(height, width, bands), in the file's own number type."""
    key = frame[0].keyframe
    pixel_bytes = key.samplesperpixel * key.imagedepth * key.dtype.itemsize
    check_size(key.imagewidth, key.imagelength, pixel_bytes * len(frame))
    check_size(key.tilewidth, key.tilelength, pixel_bytes * key.tiledepth)
    channels = []
    for page in frame:
        # tifffile fills in what a file lacks, so a damaged header could make a vast blank picture.
        if len(page.dataoffsets) < math.prod(key.chunked):
            raise ValueError("part of its data is missing")
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        channels.append(np.moveaxis(planes[..., 0], 0, -1) if len(planes) > 1 else planes[0])
    return np.asarray(channels[0]) if len(channels) == 1 else np.dstack(channels)


def plain_file(frame: Frame) -> bytes:
    """One picture as an uncompressed TIFF of one page, with its channels as bands."""
    from tifffile import imwrite

    key = frame[0].keyframe
    with silenced("tifffile"), silenced("imagecodecs"):
        values = values_of(frame)
    photometric = BLACK_IS_ZERO if len(frame) > 1 else key.photometric
    if photometric == YCBCR and key.compression in JPEG_COMPRESSIONS:
        photometric = RGB  # The decoder has converted it.
    elif photometric == PALETTE:
        values, photometric = in_colours(values[..., 0], key.colormap), RGB
    elif 1 < key.bitspersample < 8:
        values = values * np.uint8(255 // (2**key.bitspersample - 1))
    tags = [
        (code, key.tags[code].dtype, key.tags[code].count, key.tags[code].value, True)
        for code in (ORIENTATION, GDAL_NO_DATA)
        if code in key.tags
    ]
    output = io.BytesIO()
    imwrite(
        output,
        values if values.shape[2] > 1 else values[..., 0],
        photometric=photometric,
        planarconfig="contig" if values.shape[2] > 1 else None,
        extrasamples=key.extrasamples or None,
        extratags=tags,
        metadata=None,
        software=False,
    )
    return output.getvalue()


def in_colours(indices: np.ndarray, colormap: np.ndarray) -> np.ndarray:
    return np.asarray((colormap.T >> 8).astype(np.uint8)[indices.astype(np.uint16)])
