"""Instance masks: one PNG or TIFF per image, in which 0 is background and each other value an object."""

import io
import posixpath
import warnings
from functools import partial

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from uod_ray import rle
from uod_ray.boxes import box_areas
from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_BOXES_PER_IMAGE, MAX_FILE_BYTES, MAX_PIXELS
from uod_ray.formats.text import read_bytes
from uod_ray.labels.annotation import Annotation, Label, too_many_boxes
from uod_ray.sources.masks import MASK_FOLDERS, holds_regions, mask_stem
from uod_ray.store.location import Location

MASK_SUFFIXES = (".png", ".tif", ".tiff")

_OF_CLASSES = "segmentationclass"
"""VOC's folder of masks whose values are classes, not objects."""
_VOID = 255
"""In VOC's masks, which have a palette: the band around each object."""
_FEWEST_SHADES = 4
_SPARSE = 0.2


def is_named_as_mask(path: str) -> bool:
    """Whether a file's ending, or one of the two folders above it, says that it is an instance mask."""
    folders = path.lower().split("/")[-3:-1]
    return _OF_CLASSES not in folders and bool(mask_stem(path) or MASK_FOLDERS.intersection(folders))


def mask_annotation(file: Location, name: str) -> Annotation:
    """The annotation of the file `name`, which is only read once it is known to belong to an image."""
    image = mask_stem(name) or posixpath.splitext(name)[0]
    return Annotation(str(file), image, fill=partial(_read, file))


def _read(file: Location, annotation: Annotation) -> None:
    try:
        data = read_bytes(file, MAX_FILE_BYTES)
        if not holds_regions(data):
            annotation.may_be_other = True
            raise InputError(
                f"{file}: is no instance mask: it is a photo, smoothed, damaged, "
                f"or above {MAX_PIXELS // 10**6} megapixels"
            )
        with warnings.catch_warnings(action="ignore"):
            picture = Image.open(io.BytesIO(data), formats=["PNG", "TIFF"])
            values = _values(picture)
        annotation.may_be_other = False
        # Palettes and 16 bits are for numbering objects. In other pictures, one value only marks foreground.
        if picture.mode in ("1", "L", "LA", "RGB", "RGBA") and np.isin(values, (0, values.max())).all():
            values, count = ndimage.label(values, np.ones((3, 3)))
            if count > 1:
                annotation.remarks += ("took each separate part of a two-valued mask for an object",)
        annotation.size = picture.height, picture.width
        annotation.labels = _labels(values, annotation)
    except InputError as error:
        annotation.reject(str(error))


def _values(picture: Image.Image) -> NDArray[np.generic]:
    if len(picture.getbands()) > 1:
        return np.asarray(np.asarray(picture.convert("RGB").convert("RGBX")).view("<u4")[..., 0] & 0xFFFFFF)
    values = np.asarray(picture)
    is_bordered = picture.mode == "P" and not np.isin(values, (0, _VOID)).all()
    return np.where(values == _VOID, 0, values) if is_bordered else values


def _labels(values: NDArray[np.generic], annotation: Annotation) -> list[Label]:
    """One pass finds the runs of all objects, down each column as an RLE has them."""
    pixels = values.T.ravel()
    edges = np.concatenate([[0], np.flatnonzero(pixels[1:] != pixels[:-1]) + 1, [len(pixels)]])
    spans = np.column_stack([edges[:-1], edges[1:]])[pixels[edges[:-1]] != 0]
    spans = spans[np.argsort(pixels[spans[:, 0]], kind="stable")]
    firsts = np.unique(pixels[spans[:, 0]], return_index=True)[1]
    if len(firsts) > MAX_BOXES_PER_IMAGE:
        raise too_many_boxes(annotation.source, annotation.image)
    each = np.split(spans, firsts)[1:]
    masks = [rle.from_spans(own, (values.shape[0], values.shape[1])) for own in each]
    if _is_smoothed(masks):
        raise InputError(
            f"{annotation.source}: has smoothed edges, whose {len(masks)} shades are no objects: "
            "resize masks with the nearest neighbour"
        )
    return [Label("", rle.bounding_box(mask), mask=mask) for mask in masks]


def _is_smoothed(masks: list[rle.Rle]) -> bool:
    """Whether the highest value has most of the pixels, and the others are strewn thinly around it."""
    if len(masks) <= _FEWEST_SHADES:
        return False
    areas = np.array(list(map(rle.area, masks)))
    densities = areas / box_areas(np.array(list(map(rle.bounding_box, masks))))
    return bool(areas[-1] > areas.sum() / 2 and np.median(densities) < _SPARSE)
