"""Images that may have been taken one after another: of one size, with names that differ only in digits."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Flags, Indices

_FRAME = r"(^|/)frame_[0-9]{6,}$"
_NUMBER = re.compile("[0-9]+")
_ROWS_AT_ONCE = 2**14


class Sequences(NamedTuple):
    order: Indices
    """The images' positions, sequence by sequence and in the order of their numbers."""
    labels: Indices
    """In that order, each image's sequence."""
    is_video: Flags
    """In that order too."""


def find_sequences(images: pa.Table) -> Sequences:
    """Of a table with the columns `image`, `width` and `height`."""
    batches = images.select(["image", "width", "height"]).to_batches(_ROWS_AT_ONCE)
    keys = pa.concat_tables(pa.Table.from_pylist(list(map(_keys, rows.to_pylist()))) for rows in batches)
    order = np.asarray(pc.sort_indices(keys, [("pattern", "ascending"), ("name", "ascending")]), np.int64)
    labels = keys["pattern"].take(order).combine_chunks().dictionary_encode().indices
    return Sequences(order, np.asarray(labels, np.int64), are_frames(images)[order])


def are_frames(images: pa.Table) -> Flags:
    """Whether each is a frame of a video, or a slice of a TIFF stack."""
    return np.asarray(pc.match_substring_regex(images["image"], _FRAME))


def _keys(row: dict[str, str]) -> dict[str, str]:
    folder, _, base = row["image"].rpartition("/")
    return {
        "pattern": f"{folder}/{_NUMBER.sub('0', base)}/{row['width']}x{row['height']}",
        # With its length before it, a number sorts by its value.
        "name": _NUMBER.sub(lambda number: f"{len(digits := number[0].lstrip('0')):02}{digits}", base),
    }
