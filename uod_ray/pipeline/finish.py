"""The end of every job: masks, vectors, the tables, and the swap of the new result for the old."""

import posixpath
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from uod_ray import __version__
from uod_ray.activity import announce
from uod_ray.execution.context import Stopwatch
from uod_ray.formats.model import MODEL_FILES
from uod_ray.objects.ranking import MOST_OBJECTS
from uod_ray.pipeline.earlier import Manifest, earlier_manifest, keep_users_work
from uod_ray.pipeline.product import Product
from uod_ray.pipeline.table_files import TableFiles, workplace
from uod_ray.progress import counted, keeping_warnings, warn
from uod_ray.report import prepare_report
from uod_ray.run import Run
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.discovery import overlay
from uod_ray.stages.input import thumbnails
from uod_ray.stages.input.features import Encode
from uod_ray.stages.output import masks, vectors
from uod_ray.store.directory import FORMAT_VERSION, MANIFEST
from uod_ray.store.location import Location
from uod_ray.store.portions import WrittenFile
from uod_ray.store.results import EVALUATION, EXAMPLES, TABLES
from uod_ray.store.swap import Content, changes, digests_of, swap
from uod_ray.store.vectors import VECTORS


@dataclass(frozen=True)
class Job:
    """What a job was asked to do."""

    command: str
    source: str
    """The collection, as the user gave it."""
    out: Location
    warnings: Sequence[str] = ()
    """Those that were given before its stages."""


class _Result(NamedTuple):
    last: Product
    tables: TableFiles
    files: Mapping[str, WrittenFile]


def finish(timed: Stopwatch, job: Job, stages: Callable[[], Iterable[Product]]) -> Run:
    """Run `stages`, and make what they leave the result of the run. Until then the old one stays whole."""
    with workplace(job.out) as folder:
        with keeping_warnings() as warnings:
            result = timed.repairing(lambda: _written(timed, stages(), folder))
            timed.context.runner.release()
            timed.context.check_directory()
            earlier = earlier_manifest(job.out)
            manifest = _manifest(timed, job, result, earlier)
        manifest["warnings"] = list(dict.fromkeys([*job.warnings, *warnings]))
        streams = {name: result.files[f"{name}.parquet"].path.open("rb") for name in TABLES}
        run = Run.of_streams(job.out, manifest, streams)
        _publish(timed, run, result, earlier)
    return run


def _written(timed: Stopwatch, products: Iterable[Product], folder: Path) -> _Result:
    context = timed.context
    with closing(TableFiles(folder, context.runner.failures, context.config.objects.masks)) as tables:
        for product in products:
            tables.append(last := _with_vectors(timed, _with_masks(timed, product)))
        return _Result(last, tables, tables.finish(last.graph))


def _with_masks(timed: Stopwatch, product: Product) -> Product:
    config, segmenter = timed.context.config, product.segmenter
    step = masks.SegmentMasks(segmenter, config.experimental.views) if segmenter else product.masking
    if not (step and config.objects.masks):
        return product
    cut = product.cut or Cut.whole(product.images)
    return replace(product, objects=timed("masks", masks.run, cut, product.objects, step))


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


def _manifest(timed: Stopwatch, job: Job, result: _Result, earlier: Manifest | None) -> Manifest:
    product, tables, _ = result
    if capped := sorted(tables.capped):
        warn(
            f"{counted(len(capped), 'image')}, such as {capped[0]}, reached the limit of {MOST_OBJECTS:,} "
            "boxes, and will be left out of counts and training sets: cut such images into parts"
        )
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "id": earlier["id"] if earlier else uuid.uuid4().hex,
        "command": job.command,
        "source": job.source,
        "config": timed.context.config.model_dump(),
        "counts": {"images": len(tables.thumbnails), "boxes": tables.boxes},
        "portions": tables.portions,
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


def _publish(timed: Stopwatch, run: Run, result: _Result, earlier: Manifest | None) -> None:
    announce(stage="report")
    out, product = run.location, result.last
    files: dict[str, Content | None] = {**dict.fromkeys([*MODEL_FILES, VECTORS]), **result.files}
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
    if thumbnails.remove_others(out, result.tables.thumbnails):
        overlay.remove_other_samples(out, product.graph.images if product.graph else product.images)
