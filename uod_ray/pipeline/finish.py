"""The end of every job: masks, the tables, and the swap of the new result for the old."""

import posixpath
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from uod_ray import __version__
from uod_ray.activity import announce
from uod_ray.arrays import Codes
from uod_ray.execution.context import Stopwatch
from uod_ray.execution.images import Images
from uod_ray.formats.model import MODEL_FILES, SavedModel
from uod_ray.models.weights import Weights
from uod_ray.objects.ranking import MOST_OBJECTS
from uod_ray.objects.table import Edges, Objects
from uod_ray.pipeline import tables
from uod_ray.pipeline.earlier import Manifest, earlier_manifest, keep_users_work
from uod_ray.progress import counted, keeping_warnings, warn
from uod_ray.report import prepare_report
from uod_ray.run import Run
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.discovery import overlay
from uod_ray.stages.input import thumbnails
from uod_ray.stages.input.features import Encode
from uod_ray.stages.output import masks, vectors
from uod_ray.stages.output.vectors import Source as VectorSource
from uod_ray.store.directory import FORMAT_VERSION, MANIFEST
from uod_ray.store.location import Location
from uod_ray.store.results import EVALUATION, EXAMPLES, SCHEMAS
from uod_ray.store.shards import key_of
from uod_ray.store.swap import changes, digests_of, swap
from uod_ray.store.vectors import VECTORS, vectors_file


@dataclass(frozen=True)
class Job:
    """What a job was asked to do."""

    command: str
    source: str
    """The collection, as the user gave it."""
    out: Location
    warnings: Sequence[str] = ()
    """Those that were given before its stages."""


@dataclass(frozen=True)
class Product:
    """What a job's stages leave."""

    images: Images
    objects: Objects
    masking: masks.DrawMasks | None
    """How the objects would get their masks without the segmenter."""
    labels: Sequence[str | None] = ()
    """Each group's name, and last that of the group -1."""
    edges: Edges | None = None
    model: SavedModel | None = None
    examples: bytes | None = None
    """The content of examples.json."""
    shards: Mapping[str, Location] = field(default_factory=dict)
    """The folders of the steps that a finished run can show."""
    entries: Mapping[str, Any] = field(default_factory=dict)
    """For run.json, beside the usual ones or in their place."""
    cut: Cut | None = None
    """The sections whose features `masking` has, if those are not just the images."""
    segmenter: Weights | None = None
    """If it has tightened the boxes."""
    features: VectorSource | None = None
    """The step whose rows give the objects their vectors, if the job has a backbone."""
    vectors: Codes | None = None
    """Of the reported objects. `finish` adds them."""


def finish(timed: Stopwatch, job: Job, stages: Callable[[], Product]) -> Run:
    """Run `stages`, and make what they leave the result of the run. Until then the old one stays whole."""

    def with_masks() -> Product:
        product = stages()
        config = timed.context.config
        step = (
            masks.SegmentMasks(product.segmenter, config.experimental.views)
            if product.segmenter
            else product.masking
        )
        if not (step and config.objects.masks):
            return product
        cut = product.cut or Cut.whole(product.images)
        return replace(product, objects=timed("masks", masks.run, cut, product.objects, step))

    with keeping_warnings() as warnings:
        product = timed.repairing(lambda: _with_vectors(timed, with_masks()))
        timed.context.runner.release()
        timed.context.check_directory()
        earlier = earlier_manifest(job.out)
        run = _make_run(timed, job, product, earlier)
    run.manifest["warnings"] = list(dict.fromkeys([*job.warnings, *warnings]))
    _publish(timed, run, product, earlier)
    return run


def _with_vectors(timed: Stopwatch, product: Product) -> Product:
    if not (features := product.features):
        return product
    tokens = vectors.tokens_of(features)
    cut, weights = product.cut or Cut.whole(product.images), tokens.weights
    backbone = {
        "revision": weights.revision,
        "digest": weights.content_digest,
        "device": weights.device,
        "runtime": weights.runtime,
        "dtype": weights.dtype,
        "zooms": _zooms(product, tokens),
    }
    found = vectors.run(timed, cut, product.objects, features)
    return replace(product, vectors=found, entries={**product.entries, "backbone": backbone})


def _zooms(product: Product, tokens: Encode) -> list[float]:
    """Those of the median image, closest first."""
    levels = product.model.description.zooms if product.model else [tokens.zoom]
    return [product.entries.get("zoom", levels[0]) * level / levels[0] for level in levels]


def _make_run(timed: Stopwatch, job: Job, product: Product, earlier: Manifest | None) -> Run:
    images, config, failures = product.images, timed.context.config, timed.context.runner.failures
    files = tables.list_files(images, failures)
    objects, weaker = tables.object_tables(
        images, files, product.objects, product.labels, config.objects.masks
    )
    capped = sorted(pc.unique(objects.filter(pc.field("rank") >= MOST_OBJECTS - 1)["image"]).to_pylist())
    if capped:
        warn(
            f"{counted(len(capped), 'image')}, such as {capped[0]}, reached the limit of {MOST_OBJECTS:,} "
            "boxes, and will be left out of counts and training sets: cut such images into parts"
        )
    manifest = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "id": earlier["id"] if earlier else uuid.uuid4().hex,
        "command": job.command,
        "source": job.source,
        "config": config.model_dump(),
        "counts": {"images": len(images), "boxes": int(np.sum(product.objects.reported))},
        "objective": None,
        "relaxation": None,
        "blocks": None,
        "zoom": product.model.description.zooms[0] if product.model else None,
        "model": None,
        "backbone": None,
        "refine": "sam" if product.segmenter else "none",
        "examples": [],
        "partial": [],
        **product.entries,
        "capped": capped,
        "shards": {name: posixpath.relpath(place.uri, job.out.uri) for name, place in product.shards.items()},
        "stages": timed.stages,
        "steps": timed.steps,
        "job": timed.job,
    }
    edges = (
        tables.edge_table(images, files, product.edges) if product.edges else SCHEMAS["edges"].empty_table()
    )
    skipped = tables.skipped_table(images.without(failures).skipped)
    return Run(job.out, manifest, tables.image_table(images, files), objects, edges, skipped, weaker)


def _publish(timed: Stopwatch, run: Run, product: Product, earlier: Manifest | None) -> None:
    announce(stage="report")
    out = run.location
    files: dict[str, bytes | None] = {**run.table_files(), **dict.fromkeys(MODEL_FILES)}
    files[VECTORS] = None
    if product.vectors is not None:
        rows = tables.object_rows(
            tables.list_files(product.images, timed.context.runner.failures), product.objects
        )
        files[VECTORS] = vectors_file(run.objects, key_of(files["objects.parquet"]), product.vectors, rows)
    if product.model:
        files |= product.model.files()
    if product.examples:
        files[EXAMPLES] = product.examples
    run.manifest["files"] = digests_of(files)
    changed = dict(changes(out, files, earlier["files"] if earlier else {}))
    if "objects.parquet" in changed:
        changed[EVALUATION] = None
    report = prepare_report(run, timed.context.map_in_tasks, evaluated=EVALUATION not in changed)
    keep_users_work(out, earlier, run.manifest["command"], product.examples)
    accounts = report.files | {MANIFEST: run.manifest_file()}
    if changed:
        swap(out, changed | accounts)
    else:  # the old ones and the new describe the same result, so any mixture is sound
        for name, content in accounts.items():
            (out / name).write(content)
    report.sweep()
    if thumbnails.remove_others(out, run.images["thumbnail"]):
        overlay.remove_other_samples(out, product.images)
