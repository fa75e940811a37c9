"""Discovery on each collection of a benchmark set, scored afterwards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from uod_ray.config import Config
from uod_ray.experiments.splits import Split
from uod_ray.experiments.variants import Finished, Variant, run_variants
from uod_ray.labels.proposals import read_proposals
from uod_ray.pipeline.tables import Place
from uod_ray.sources.file_list import FileList
from uod_ray.sources.listing import Listing
from uod_ray.store.location import Location


def run_benchmark(
    config: Config,
    splits: Sequence[Split],
    folder: Location,
    name: str,
    boxes: Place | None,
    address: str | None,
) -> dict[str, Any]:
    """One run for each split, in `folder / name`."""
    images = {image for split in splits for image in split.truth.labels}
    proposals = None if boxes is None else read_proposals(boxes, images)
    variants = [
        replace(variant_of(split, config), name=f"{name}/{split.name}", boxes=proposals) for split in splits
    ]
    finished: list[Finished] = []
    run_variants(variants, folder, finished.append, command="benchmark", address=address)
    classes = {split.name: _figures(run) for split, run in zip(splits, finished, strict=True)}
    return {**over_classes(list(classes.values())), "classes": classes}


def variant_of(split: Split, config: Config) -> Variant:
    """The split's images, under the names that its labels use."""
    names = sorted(split.truth.labels)
    places = {name: Location.of(split.folder / name) for name in names}
    files = ((name, at.uri, at.stamp() if at.exists() else None, None) for name, at in places.items())
    listing = Listing(str(split.folder), FileList(files), {})
    return Variant(split.name, {"collection": split.name}, config, listing, truth=lambda _: split.truth)


def over_classes(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """CorLoc is the mean of the classes', as in the paper."""
    return {
        **{name: fmean(row[name] or 0 for row in rows) for name in ("corloc", "corloc_strict")},
        **{name: sum(row[name] for row in rows) for name in ("images", "objective", "seconds")},
    }


def _figures(run: Finished) -> dict[str, Any]:
    return {
        **run.figures,
        **{name: run.manifest["relaxation"][name] for name in ("solver", "cuts", "gap")},
        "objective": run.manifest["objective"],
        "seconds": run.seconds,
    }
