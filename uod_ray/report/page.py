"""report.html: a page with its style and scripts inside, beside the run's thumbnails and its own pieces."""

import base64
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.report.bundle import bundle, source
from uod_ray.report.catalogue import UNGROUPED, Catalogue
from uod_ray.report.chart import convergence_charts
from uod_ray.report.content import page_content
from uod_ray.report.evaluation import Verdicts, read_verdicts
from uod_ray.report.pieces import PAGE, PieceFolder
from uod_ray.report.places import PRIVATE_FILE, Places, images_source, user_name
from uod_ray.report.previews import Spread
from uod_ray.report.redaction import Redactor
from uod_ray.report.rendering import TEMPLATES
from uod_ray.store.location import Location
from uod_ray.store.results import Results

_STYLES = "styles/base.css", "styles/report.css", "styles/stage.css", "styles/editor.css"
_LISTED_FILES = 1000


@dataclass(frozen=True)
class Report:
    """A page whose pieces are in place beside those of the earlier page, which works until it is replaced."""

    files: dict[str, bytes]
    """What is left to write into the run, the page last."""
    folder: PieceFolder

    def sweep(self) -> None:
        """Once `files` are written, delete what only earlier pages needed."""
        self.folder.sweep()


def write_report(results: Results, spread: Spread | None = None) -> Location:
    """Write report.html into the run, with hits and misses if it has been evaluated, and return its place.

    A bounded number of large originals is read for sharp pictures, unless an earlier report has them.
    `spread` is a `map` in workers, which is used where the originals are remote or very large.
    Raises InputError if evaluation.json is damaged, and RunError if the run cannot be written to.

        write_report(load_run("run"))
    """
    report = prepare_report(results, spread)
    for name, content in report.files.items():
        (results.location / name).write(content)
    report.sweep()
    return results.location / PAGE


def prepare_report(results: Results, spread: Spread | None = None, *, evaluated: bool = True) -> Report:
    """The first half of `write_report`, which only adds files. Unless `evaluated`, no evaluation is read."""
    catalogue, folder, places = Catalogue.of(results), PieceFolder(results.location), Places.of(results)
    verdicts = read_verdicts(catalogue) if evaluated else None
    redact = Redactor.of(results)
    data = page_content(catalogue, verdicts, folder, spread, redact) | {"places": places.for_page()}
    files = {PRIVATE_FILE: places.private_script()} if places.private else {}
    # A folder's name may hold bytes that are not text.
    files[PAGE] = _render(catalogue, verdicts, data, redact).encode(errors="replace")
    return Report(files, folder)


def _render(catalogue: Catalogue, verdicts: Verdicts | None, data: dict[str, Any], redact: Redactor) -> str:
    results, manifest = catalogue.results, catalogue.results.manifest
    style, script = "\n".join(map(source, _STYLES)), bundle("main")
    pieces = catalogue.run.pieces_of("images", ["image", "warning"])
    warned = pa.concat_tables(piece.filter(pc.field("warning") != "") for piece in pieces)
    collection = PurePath(images_source(results) or manifest["source"]).name
    return TEMPLATES.get_template("report.html").render(
        run_name=results.location.name if results.location.name != user_name() else "run",
        collection_name=collection if collection != user_name() else "~",
        image_count=len(results.images),
        run_image_count=catalogue.run.count("images"),
        edge_count=len(results.edges),
        manifest=manifest,
        command=catalogue.command,
        group_count=sum(group.number != UNGROUPED for group in catalogue.groups),
        has_labels=any(group.label for group in catalogue.groups),
        has_masks="mask" in catalogue.objects.column_names,
        has_several_boxes=catalogue.has_several_boxes,
        evaluation=verdicts,
        charts=convergence_charts(manifest["relaxation"]["history"] if manifest["relaxation"] else []),
        redact=redact,
        skipped=_listing(results.skipped),
        warned=_listing(warned),
        settings=list(_settings(redact(manifest["config"]))),
        data=data,
        style=style,
        script=script,
        policy=_security_policy(style, script),
    )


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
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
