"""The order in which pictures are cheapest to read: container by container, and each from start to end."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Indices
from uod_ray.sources.registry import CONTAINERS

_MEMBER = r"(?s)^(?P<scheme>[a-z0-9.]+)://(?P<position>\d+)\+(?P<start>-?\d+)[^/]*/.*?::(?P<container>.*)$"

Addresses: TypeAlias = Sequence[str] | pa.Array | pa.ChunkedArray


def reading_order(uris: Addresses) -> Indices:
    """The positions in `uris`, in the order in which to read them."""
    order = pc.sort_indices(_places(uris), [("container", "ascending"), ("position", "ascending")])
    return np.asarray(order, np.int64)


def stretch_starts(uris: Addresses) -> Indices:
    """The positions in `uris` that are not decoded from the same starting point as the one before.

    The frames between two key frames of a video are one stretch. A file is a stretch of its own.
    """
    places = _places(uris)
    earlier, later = places.slice(0, max(len(places) - 1, 0)), places.slice(1)
    schemes = [scheme for container in CONTAINERS if container.IN_STRETCHES for scheme in container.SCHEMES]
    goes_on = np.zeros(len(places), bool)
    goes_on[1:] = pc.is_in(later["scheme"], pa.array(schemes, pa.string()))
    for name in ("container", "start"):
        goes_on[1:] &= np.asarray(pc.equal(earlier[name], later[name]))
    return np.flatnonzero(~goes_on)


def _places(uris: Addresses) -> pa.Table:
    """An ordinary file counts as its own container."""
    texts = pa.array(uris, pa.string()) if isinstance(uris, Sequence) else uris.cast(pa.string())
    parts = pc.extract_regex(texts, _MEMBER)
    return pa.table(
        {
            "scheme": pc.struct_field(parts, "scheme").fill_null(""),
            "container": pc.coalesce(pc.struct_field(parts, "container"), texts),
            "position": pc.struct_field(parts, "position").cast(pa.int64()).fill_null(0),
            "start": pc.struct_field(parts, "start").fill_null(""),
        }
    )
