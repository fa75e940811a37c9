"""`sweep`: a run of `discover` for each combination of some settings' values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa

from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.evaluation.pairing import find_labels
from uod_ray.evaluation.truth import read_truth
from uod_ray.experiments.results import ResultsFile
from uod_ray.experiments.variants import Variant, run_variants, settings_tag, slug
from uod_ray.pipeline.discover import read_inputs
from uod_ray.pipeline.tables import Place
from uod_ray.progress import keeping_warnings
from uod_ray.store.location import Location

MOST_RUNS = 10_000
_VALUE_CHARACTERS = 24


def sweep(
    images: Place | Sequence[Place],
    out: Place,
    config: Config | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    truth: Place | None = None,
    boxes: Place | None = None,
    address: str | None = None,
    update: bool = False,
) -> pa.Table:
    """Run `discover` with each combination of some settings' values, as `uod-ray sweep` does.

    Args:
        images: As for `discover`.
        out: A folder or an object store's prefix, for the runs and the one copy of their shards.
            What it already holds is not computed again.
        config: The settings that all runs start from; without it, the `paper` preset.
        vary: The values to try, by a setting's dotted key.
        truth: Labels to score each finished run against, as for `evaluate`.
        boxes: As for `discover`.
        address: As for `discover`.
        update: As for `discover`.

    Returns:
        The table that is saved as results.parquet: `run` (its folder in `out`), the varied keys, `objective`,
        `gap`, `seconds`, and with `truth` the figures of `evaluate`.

    Raises:
        InputError: The images, the labels, the boxes or a combination is wrong. That is found before any run.
        RunError: The machines or the storage fail.

    Example:
        >>> uod_ray.sweep("photos", "sweep", vary={"optimize.nu": [1, 5], "optimize.seed": range(3)})
    """
    base, folder = config or Config(), Location.of(out)
    combinations = _combinations(vary)
    configs = [Config(**{"preset": base.preset, **base.changes, **values}) for values in combinations]
    inputs: dict[object, Variant] = {}
    variants = []
    for values, chosen in zip(combinations, configs, strict=True):
        if chosen.images not in inputs:
            inputs[chosen.images] = _unnamed_variant(images, folder, chosen, boxes, truth)
        name = f"{_describe(values)}_{settings_tag(chosen, boxes is not None)}"
        variants.append(replace(inputs[chosen.images], name=name, columns=values, config=chosen))
    results = ResultsFile(folder, len(variants))
    run_variants(variants, folder, results.add, command="sweep", address=address, update=update)
    return results.table()


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    if not vary:
        raise InputError("a sweep needs a setting to vary, such as optimize.nu=1,5,10")
    lists = {key: _values_of(key, values) for key, values in vary.items()}
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(f"these values make {count:,} runs, and a sweep has at most {MOST_RUNS:,}")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _values_of(key: str, given: Iterable[Any]) -> list[Any]:
    if key.startswith("cluster."):
        raise InputError(f"cannot vary {key}: it changes no result, and one Ray serves all runs")
    if key in Config.model_fields and key not in ("preset", "seed"):
        raise InputError(f"cannot vary the section {key}: name its settings, as {key}.NAME")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"cannot vary {key}: give a list of values, not {given!r}")
    values = [
        value.item() if isinstance(value, np.generic) else value for value in islice(given, MOST_RUNS + 1)
    ]
    if not values:
        raise InputError(f"cannot vary {key}: it has no value")
    for at, value in enumerate(values):
        if value in values[:at]:
            raise InputError(f"cannot vary {key}: it has the value {value!r} twice")
    return values


def _unnamed_variant(
    images: Place | Sequence[Place],
    folder: Location,
    config: Config,
    boxes: Place | None,
    truth: Place | None,
) -> Variant:
    with keeping_warnings() as warnings:
        listing, proposals = read_inputs(images, config, folder, boxes)
    if truth is None:
        return Variant("", {}, config, listing, proposals, None, warnings)
    # Labels that are of no use are refused now, and not after the first run's matching.
    find_labels(truth, listing.uris)
    return Variant("", {}, config, listing, proposals, partial(read_truth, truth), warnings)


def _describe(values: Mapping[str, Any]) -> str:
    """As `optimize.nu-5_seed-0`. Of a path only the end is kept."""
    ends = {
        key: str(value).rstrip("/").rpartition("/")[2][:_VALUE_CHARACTERS] for key, value in values.items()
    }
    return slug("_".join(f"{key}-{ends[key]}" for key in sorted(ends)))
