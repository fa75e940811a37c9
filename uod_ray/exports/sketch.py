"""Tiny grey versions of pictures, and their signatures: the lowest frequencies of the cosine transform (DCT).

Two pictures are alike if their signatures correlate. Turning or mirroring a picture only swaps the
coefficients and changes their signs, so one signature stands for all eight orientations.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.fft import dct

from uod_ray.arrays import Doubles, Floats, unit

SIDE = 32
FREQUENCIES = 8

Sketches = NDArray[np.uint8]
"""(..., 2, SIDE, SIDE): each picture as it is, and without the bars of a letterbox."""

Span = tuple[float, float]
"""The start and the end of a crop along one axis, as shares of the picture."""

_WHOLE = (0.0, 1.0)
_ONE_SIDE = (0.06, 0.12, 0.18, 0.24, 0.3, 0.36, 0.42, 0.48)
_BOTH_SIDES = (0.04, 0.08, 0.125, 0.17, 0.22)
_SPANS = [
    *((cut, 1.0) for cut in _ONE_SIDE),
    *((0.0, 1 - cut) for cut in _ONE_SIDE),
    *((cut, 1 - cut) for cut in _BOTH_SIDES),
]
_CROPS = [
    (_WHOLE, _WHOLE),
    *((span, _WHOLE) for span in _SPANS),
    *((_WHOLE, span) for span in _SPANS),
    *(((cut, 1 - cut),) * 2 for cut in _BOTH_SIDES),
]
_BAR_LEVELS = 8
"""How far a bar's pixels may differ from its colour, which allows for JPEG's ringing."""


def sketch(picture: Image.Image) -> Sketches:
    """(2, SIDE, SIDE)."""
    grey = picture.convert("L")
    boxes = (None, _inside_bars(np.asarray(grey, np.int16)))
    return np.array([grey.resize((SIDE, SIDE), Image.Resampling.BILINEAR, box) for box in boxes])


def signatures(sketches: Sketches) -> Floats:
    """(n, d) unit vectors, of the pictures inside their bars."""
    return _transform(sketches[:, 1], [(_WHOLE, _WHOLE)])[:, 0]


def crop_signatures(sketches: Sketches) -> Floats:
    """(n, crops, d): the signatures that copies of the pictures may have."""
    # A picture's own plain margins pass for bars, and its letterboxed copy still has them.
    with_margins = _transform(sketches[:, 0], [(_WHOLE, _WHOLE)])
    return np.concatenate([with_margins, _transform(sketches[:, 1], _CROPS)], axis=1)


@cache
def orientations() -> Floats:
    """(8, d, d): `signature @ matrix` is the signature of the picture in another orientation."""
    basis = np.eye(FREQUENCIES**2, dtype=np.float32).reshape(-1, FREQUENCIES, FREQUENCIES)
    kept, mirrored = np.ones(FREQUENCIES), (-1.0) ** np.arange(FREQUENCIES)
    flips = [basis * np.outer(down, across) for down in (kept, mirrored) for across in (kept, mirrored)]
    turns = [*flips, *(flip.transpose(0, 2, 1) for flip in flips)]
    return np.array(turns, np.float32).reshape(8, len(basis), -1)


def _inside_bars(grey: NDArray[np.int16]) -> tuple[int, int, int, int]:
    """x0, y0, x1, y1 of what lies between bars of one colour."""
    height, width = grey.shape
    for colour in (grey[0, 0], grey[-1, -1]):
        is_picture = np.abs(grey - colour) > _BAR_LEVELS
        rows, columns = (np.flatnonzero(is_picture.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            break
        x0, y0, x1, y1 = int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1
        spans_an_axis = (x1 - x0 == width) != (y1 - y0 == height)
        is_centred = x0 > 0 and y0 > 0 and max(abs(x0 + x1 - width), abs(y0 + y1 - height)) <= 2
        # An object somewhere on a plain background is neither, and is not framed by bars.
        if spans_an_axis or is_centred:
            return x0, y0, x1, y1
    return 0, 0, width, height


def _transform(greys: NDArray[np.uint8], crops: list[tuple[Span, Span]]) -> Floats:
    """(n, crops, d) signatures of (n, SIDE, SIDE) pictures. A crop is its span down and its span across."""
    pixels = greys.astype(np.float32)
    spectra = np.stack([_cosines(down) @ pixels @ _cosines(across).T for down, across in crops], axis=1)
    # In photos the lowest frequencies are the strongest, and the least telling: most have a bright sky.
    frequencies = np.arange(FREQUENCIES, dtype=np.float32)
    spectra *= np.hypot(frequencies, frequencies[:, None])
    # The constant in place of the mean makes blank pictures copies of each other.
    spectra[..., 0, 0] = 1
    return unit(spectra.reshape(len(greys), len(crops), -1))


@cache
def _cosines(span: Span) -> Floats:
    """(FREQUENCIES, SIDE): resamples the span of a row linearly, and takes its lowest frequencies."""
    centres = np.arange(SIDE) + 0.5
    places = (span[0] * SIDE + centres * (span[1] - span[0])).clip(centres[0], centres[-1])
    resampling: Doubles = np.maximum(1 - np.abs(places[:, None] - centres), 0)
    return np.asarray(dct(resampling, axis=0, norm="ortho")[:FREQUENCIES], np.float32)
