"""Several runs of `discover` below one folder, which holds the one copy of their shards."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.evaluation.truth import Truth
from uod_ray.execution.cluster import would_embed
from uod_ray.execution.context import Context, open_context
from uod_ray.methods.registry import Methods, find_methods
from uod_ray.pipeline import memory
from uod_ray.pipeline.discover import run_stages
from uod_ray.pipeline.warmup import compiling_ahead
from uod_ray.progress import say
from uod_ray.run import Run
from uod_ray.scoring import score
from uod_ray.sources.listing import Listing
from uod_ray.store.directory import open_directory
from uod_ray.store.location import Location
from uod_ray.store.log import keeping_log
from uod_ray.store.shards import key_of

_SLUG_CHARACTERS = 100


@dataclass(frozen=True)
class Variant:
    name: str
    """The run's path within the folder."""
    columns: Mapping[str, Any]
    """What tells it from the others in the table of results."""
    config: Config
    listing: Listing
    boxes: Mapping[str, Doubles] | None = None
    truth: Callable[[Run], Truth] | None = None
    """Called only on the finished run."""
    warnings: Sequence[str] = ()
    """Those that reading its inputs gave."""


@dataclass(frozen=True)
class Finished:
    variant: Variant
    manifest: Mapping[str, Any]
    figures: Mapping[str, Any]
    """Those of `evaluate`; none without labels."""

    @property
    def seconds(self) -> float:
        return round(float(sum(stage["seconds"] for stage in self.manifest["stages"].values())), 1)

    @property
    def reused(self) -> bool:
        return all(stage["reused"] for stage in self.manifest["stages"].values())


def run_variants(
    variants: Sequence[Variant],
    folder: Location,
    on_finished: Callable[[Finished], object],
    *,
    command: str,
    address: str | None,
    update: bool = False,
) -> None:
    """Check them all, and then run one after the other on one Ray. Each computes only what is its own."""
    methods = list(_methods_of(variants))
    needs = [memory.check(v.config, len(v.listing), v.boxes, would_embed(address)) for v in variants]
    # The actors of all variants reserve the same memory.
    largest = max((variant.config for variant in variants), key=lambda config: config.cluster.worker_gib)
    with_thumbnails: dict[int, Run] = {}  # by listing, the latest run
    with open_context(largest, folder, address, update, command) as shared:
        for number, variant in enumerate(variants):
            out = folder / variant.name
            context = replace(shared, config=variant.config)
            say(f"run {number + 1} of {len(variants)}: {variant.name}")
            with open_directory(out), keeping_log(out), context.job(out, command):
                say(needs[number])
                if earlier := with_thumbnails.get(id(variant.listing)):
                    _link_thumbnails(earlier, out)
                run = _discover(context, variant, methods[number], out)
            with_thumbnails[id(variant.listing)] = run
            on_finished(
                Finished(variant, run.manifest, score(run, variant.truth(run)) if variant.truth else {})
            )


def settings_tag(config: Config, *more: object) -> str:
    """The end of a run's name, so that other settings never replace it. It outlasts added settings."""
    usual = Config(config.preset).model_dump()
    changed = {
        f"{section}.{name}": value
        for section, values in config.model_dump(exclude={"preset", "seed", "cluster"}).items()
        for name, value in values.items()
        if value != usual[section].get(name)
    }
    return key_of(config.preset, config.seed, changed, *more)[:8]


def slug(text: str) -> str:
    """Fit for a run's name on any storage. It has no `=`, which Parquet's readers take for a column."""
    return re.sub(r"[^\w.]+", "-", text, flags=re.ASCII).strip("-.")[:_SLUG_CHARACTERS]


def _discover(context: Context, variant: Variant, methods: Methods, out: Location) -> Run:
    with compiling_ahead(variant.config):
        return run_stages(context, methods, variant.listing, variant.boxes, out, variant.warnings)


def _methods_of(variants: Sequence[Variant]) -> Iterator[Methods]:
    """Found once for all variants that differ only in later stages, since that reads whole models."""
    found: dict[str, Methods] = {}
    for variant in variants:
        key = key_of(variant.config.model_dump(exclude={"seed", "neighbors", "similarity", "optimize"}))
        if key not in found:
            found[key] = find_methods(variant.config)
        yield found[key]


def _link_thumbnails(earlier: Run, out: Location) -> None:
    """On a disk, share the files. Those that cannot be linked are drawn again, as on an object store."""
    if not (earlier.location.path and out.path):
        return
    for name in earlier.images["thumbnail"].to_pylist():
        with suppress(OSError):
            (out.path / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(earlier.location.path / name, out.path / name)
