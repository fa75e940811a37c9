"""Which of a run's objects are exported, and under which category names."""

from collections import defaultdict
from pathlib import Path

import pyarrow.compute as pc

from uod_ray.errors import InputError
from uod_ray.exports.detections import Detection, Detections
from uod_ray.formats.names import default_name, read_group_names
from uod_ray.store.results import MASK, Results

_ROWS_AT_ONCE = 2**14


def select(
    results: Results, names: Path | None, min_score: float | None
) -> tuple[list[Detections], list[str]]:
    """The images with their remaining objects, and the categories in the order of their groups.

    An image with no object left is left out, since a trainer would learn it as background. An example that
    was labelled as empty is background, and stays.
    """
    name_of = _own_names(results)
    if names is not None:
        name_of |= read_group_names(names, name_of)
    kept: dict[str, list[Detection]] = defaultdict(list)
    objects = results.objects.sort_by([("image", "ascending"), ("rank", "ascending")])
    for row in (row for batch in objects.to_batches(_ROWS_AT_ONCE) for row in batch.to_pylist()):
        if (name := name_of[row["group"]]) and (min_score is None or row["score"] >= min_score):
            box = row["x0"], row["y0"], row["x1"], row["y1"]
            kept[row["image"]].append(Detection(name, box, row["score"], row["group"], row.get(MASK.name)))
    if not len(objects):
        raise InputError(f"{results.location}: has no object to export")
    if not kept:
        best = pc.max(objects["score"]).as_py()
        raise InputError(
            f"no object is left to export: keep more groups, or lower the least score (best: {best:g})"
        )
    columns = (results.images[column].to_pylist() for column in ("image", "height", "width"))
    sizes = {image: (height, width) for image, height, width in zip(*columns, strict=True)}
    examples = sizes.keys() & set(results.manifest.get("examples") or ())
    background = examples.difference(pc.unique(objects["image"]).to_pylist())
    images = [Detections(image, sizes[image], kept[image]) for image in sorted({*kept, *background})]
    # The least score does not enter here, so that a class keeps its number when it changes.
    return images, list(dict.fromkeys(filter(None, name_of.values())))


def _own_names(results: Results) -> dict[int, str]:
    """Each group's class name or default name, in order. A class that was never found keeps its place."""
    pairs = results.objects.select(["group", "label"]).group_by(["group", "label"]).aggregate([]).to_pylist()
    names = {pair["group"]: pair["label"] or default_name(pair["group"]) for pair in pairs}
    if any(pair["label"] for pair in pairs):
        names = dict(enumerate((results.manifest.get("model") or {}).get("classes", ()))) | names
    return dict(sorted(names.items(), key=lambda item: (item[0] < 0, item[0])))
