"""report.html: a page with its style and scripts inside, beside the run's thumbnails and its own pieces."""

import base64
import hashlib
import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.report.catalogue import UNGROUPED, Catalogue
from uod_ray.report.chart import convergence_charts
from uod_ray.report.commands import images_argument, learn_settings, quoted
from uod_ray.report.content import page_content
from uod_ray.report.evaluation import read_evaluation
from uod_ray.report.pieces import Folder
from uod_ray.report.previews import Spread
from uod_ray.report.rendering import TEMPLATES
from uod_ray.store.location import Location
from uod_ray.store.results import Results

_STYLES = "report.css", "editor.css"
_SCRIPTS = (
    *("elements", "pieces", "run", "names", "shown", "masks", "pictures", "examples"),
    *("stage", "editor", "gestures", "viewer", "groups", "gallery", "labelling", "layout", "graph"),
    "navigation",
)
"""Browsers import no modules from disk, so these files are joined into one, each after those it uses."""
_LISTED_FILES = 1000


def write_report(results: Results, spread: Spread | None = None) -> Location:
    """Write report.html into the run, with hits and misses if it has been evaluated, and return its place.

    A bounded number of large originals is read for sharp pictures, unless an earlier report has them.
    `spread` is a `map` in workers, which is used where the originals are remote or very large.
    Raises InputError if evaluation.json is damaged, and RunError if the run cannot be written to.

        write_report(load_run("run"))
    """
    catalogue, manifest = Catalogue.of(results), results.manifest
    evaluation, folder = read_evaluation(catalogue), Folder(results.location)
    style = "\n".join(map(_source, _STYLES))
    script = "\n".join(_source(f"scripts/{name}.js") for name in _SCRIPTS)
    warned = results.images.select(["image", "warning"]).filter(pc.field("warning") != "")
    page = TEMPLATES.get_template("report.html").render(
        results=results,
        manifest=manifest,
        command=catalogue.command,
        group_count=sum(group.number != UNGROUPED for group in catalogue.groups),
        object_count=sum(group.objects for group in catalogue.groups),
        has_labels=any(group.label for group in catalogue.groups),
        has_masks="mask" in catalogue.objects.column_names,
        has_several_boxes=bool(catalogue.column("rank").any()),
        evaluation=evaluation,
        charts=convergence_charts((manifest.get("relaxation") or {}).get("history", [])),
        skipped=_listing(results.skipped),
        warned=_listing(warned),
        settings=list(_settings(manifest["config"])),
        run_argument=quoted(str(results.location)),
        images_argument=images_argument(results),
        learn_settings=learn_settings(results),
        data=page_content(catalogue, evaluation, folder, spread),
        style=style,
        script=script,
        policy=_security_policy(style, script),
    )
    target = results.location / "report.html"
    # A folder's name may hold bytes that are not text.
    target.write(page.encode(errors="replace"))
    folder.sweep()
    return target


def _source(name: str) -> str:
    return files("uod_ray.report").joinpath(name).read_text(encoding="utf-8")


def _security_policy(style: str, script: str) -> str:
    """Allow our own style and script, the pieces that this script asks for, and local pictures. No more."""
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (style, script)
    )
    return (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src 'self' file: data:; "
        f"style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}' 'strict-dynamic'"
    )


def _listing(table: pa.Table) -> dict[str, Any]:
    """The first rows of a table of files and remarks, and how many there are."""
    return {"count": len(table), "rows": [row.values() for row in table.slice(0, _LISTED_FILES).to_pylist()]}


def _settings(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
