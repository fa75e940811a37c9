"""Discovery on each collection of a benchmark set, scored afterwards."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import pyarrow as pa

from uod_ray.execution.context import Context
from uod_ray.experiments.splits import Split
from uod_ray.labels.proposals import read_proposals
from uod_ray.methods.registry import find_methods
from uod_ray.pipeline import memory
from uod_ray.pipeline.discover import run_stages
from uod_ray.pipeline.tables import Place
from uod_ray.progress import say
from uod_ray.scoring import score
from uod_ray.sources.listing import Listing
from uod_ray.store.location import Location


def run_benchmark(
    context: Context, splits: Sequence[Split], out: Location, boxes: Place | None
) -> dict[str, Any]:
    """One run per split below `out`. All share the context's Ray, and the stage outputs in its folder."""
    methods = find_methods(context.config)
    names = {name for split in splits for name in split.truth.labels}
    proposals = None if boxes is None else read_proposals(boxes, names)
    most = max(len(split.images) for split in splits)
    say(memory.check(context.config, most, proposals, context.cluster.is_embedded))
    classes = {}
    for split in splits:
        say(f"{split.name}: {len(split.images)} images")
        run = run_stages(context, methods, _listing(split), proposals, out / split.name)
        relaxation = run.manifest["relaxation"]
        classes[split.name] = {
            **score(run, split.truth),
            **{name: relaxation[name] for name in ("solver", "cuts", "gap")},
            "objective": run.manifest["objective"],
            "seconds": round(sum(stage["seconds"] for stage in run.manifest["stages"].values()), 1),
        }
    rows = classes.values()
    return {
        **{name: fmean(row[name] or 0 for row in rows) for name in ("corloc", "corloc_strict")},
        **{name: sum(row[name] for row in rows) for name in ("images", "objective", "seconds")},
        "classes": classes,
    }


def _listing(split: Split) -> Listing:
    """The split's images, under the names that its labels use."""
    names = sorted(split.truth.labels)
    places = [Location.of(split.folder / name) for name in names]
    stamps = pa.array([place.stamp() if place.exists() else None for place in places], pa.string())
    files = pa.table({"name": names, "uri": [place.uri for place in places], "stamp": stamps})
    return Listing(str(split.folder), files, {})
