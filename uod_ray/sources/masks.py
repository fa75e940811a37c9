"""Tell the instance masks that lie among photos from the photos.

A file is a mask only if its name, a photo that it belongs to and its content all say so.
"""

import io
import posixpath
import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from uod_ray.formats.limits import MAX_PIXELS

MASK_FOLDERS = frozenset(
    {"mask", "masks", "labels", "annotations", "segmentationobject", "segmentationclass"}
)

_SUFFIXES = (".png", ".tif", ".tiff")
_ENDING = re.compile(r"(?<=[^/])[._-](?:masks?|seg|labels?|instances?)\.(?:png|tiff?)$", re.IGNORECASE)
_MOST_CHANGES = 0.2
"""Of the pixels of a mask's objects, the share that may differ from the next pixel of an object."""


def mask_stem(name: str) -> str | None:
    """What is left of a name without a mask's ending: `x/a` for `x/a_masks.png` or `x/a.seg.png`."""
    ending = _ENDING.search(name)
    return name[: ending.start()] if ending else None


def named_as_masks(names: Iterable[str]) -> list[str]:
    return [name for name in names if name.lower().endswith(_SUFFIXES) and _is_named_as_mask(name)]


def photos_of_masks(suspects: Sequence[str], names: Iterable[str]) -> dict[str, str]:
    """By name alone: those of `suspects` that have a photo among `names`, each with that photo.

    `a_masks.png` belongs to `a.jpg` beside it, and `masks/a.png` to an `a.jpg` outside the folders of masks.
    """
    bases = {posixpath.basename(mask_stem(name) or posixpath.splitext(name)[0]) for name in suspects}
    by_path: dict[str, str] = {}
    by_base: dict[str, str] = {}
    for name in names if suspects else ():
        for spelling in (posixpath.splitext(name)[0], name):
            if (base := posixpath.basename(spelling)) in bases:
                by_path.setdefault(spelling, name)
                if not _is_in_mask_folder(name):
                    by_base.setdefault(base, name)
    photos = {}
    for name in suspects:
        stem = mask_stem(name)
        photo = by_path.get(stem) if stem else None
        if not photo and _is_in_mask_folder(name):
            photo = by_base.get(posixpath.basename(stem or posixpath.splitext(name)[0]))
        if photo:
            photos[name] = photo
    return photos


def holds_regions(data: bytes) -> bool:
    """Whether a PNG or TIFF file has flat regions, in one channel or in colours on black, as no photo has."""
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data), formats=["PNG", "TIFF"])
            if image.width * image.height > MAX_PIXELS:
                return False
            is_coloured = len(image.getbands()) > 1
            values = np.asarray(image.convert("RGB").convert("RGBX") if is_coloured else image)
    except MemoryError:
        raise
    except Exception:  # Decoders fail on damaged data with every kind of exception.
        return False
    if is_coloured:
        values = values.view("<u4")[..., 0] & 0xFFFFFF
        if values.min() > 0:
            return False
    levels, counts = np.unique(values[::4, ::4], return_counts=True)
    is_object = values != levels[counts.argmax()]
    across = (values[:, 1:] != values[:, :-1]) & is_object[:, 1:] & is_object[:, :-1]
    down = (values[1:] != values[:-1]) & is_object[1:] & is_object[:-1]
    return bool(max(across.sum(), down.sum()) <= _MOST_CHANGES * is_object.sum())


def _is_named_as_mask(name: str) -> bool:
    return _is_in_mask_folder(name) or mask_stem(name) is not None


def _is_in_mask_folder(name: str) -> bool:
    return not MASK_FOLDERS.isdisjoint(name.lower().split("/")[:-1])
