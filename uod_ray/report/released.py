"""The keys under which released pages kept names and drafts in a browser. scripts/released.js reads them.

Each key is a digest, and so gives no path away.
"""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.report.pieces import PAGE, digest
from uod_ray.report.places import images_root
from uod_ray.store.results import Results

_MOST_OBJECTS_OF_FORMAT_1 = 10**6
"""Its page held them all, so no larger one was ever opened."""


def released_keys(results: Results) -> dict[str, Any]:
    """The keys of `drafts`, and those of `names` with the groups that they list in turn."""
    # A job that is repeated with more boxes for each image keeps its first boxes, and their groups.
    firsts = results.objects.filter(pc.field("rank") == 0)
    names: dict[str, Any] = {}
    for objects in [results.objects, firsts] if len(firsts) < len(results.objects) else [firsts]:
        names |= _name_keys(results.images["image"].combine_chunks(), objects)
    return {"drafts": _draft_keys(results), "names": list(names.items())}


def _draft_keys(results: Results) -> list[str]:
    """They came from the paths of the run and its images. If those have moved, only the last page knows."""
    keys = {digest(ascii([results.location.uri, images_root(results)]).encode())}
    with suppress(OSError):
        page = (results.location / PAGE).read().decode(errors="replace")
        for listed in re.findall(r'"(?:collection|drafts)":\[?((?:"[0-9a-f]{16}",?)+)', page):
            keys.update(re.findall(r"\w+", listed))
    return sorted(keys)


def _name_keys(names: pa.Array, objects: pa.Table) -> dict[str, list[int]]:
    """They came from the images, and from each object's image and group."""
    owners = pc.index_in(objects["image"], names).to_numpy()
    rank, group, score = (objects[column].to_numpy() for column in ("rank", "group", "score"))
    pairs = objects.group_by("group", use_threads=False).aggregate([("label", "first")]).to_pylist()
    pairs.sort(key=lambda pair: (pair["group"] < 0, pair["group"]))

    best = np.full(len(names), -np.inf)
    np.maximum.at(best, owners, score)
    by_score = np.argsort(-best, kind="stable")
    rows = np.argsort(by_score).astype(np.int32)[owners]
    order = np.lexsort((rank, rows))
    listed = "\0".join(names.take(by_score).to_pylist()).encode()
    labels = ascii([pair["label_first"] for pair in pairs]).encode()
    keys = [digest(listed, labels, rows[order].tobytes(), group[order].tobytes())]

    if len(objects) <= _MOST_OBJECTS_OF_FORMAT_1:
        order = np.lexsort((rank, owners))
        keys.append(
            digest(json.dumps([names.to_pylist(), owners[order].tolist(), group[order].tolist()]).encode())
        )
    return {key: [pair["group"] for pair in pairs] for key in keys}
