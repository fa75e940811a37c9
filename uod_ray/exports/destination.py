"""Where an export may be written: never over a picture or a file of a run."""

import os
import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray.errors import InputError
from uod_ray.formats.images.kinds import OTHER, SIGNATURE_BYTES, kind_of_content, kind_of_name
from uod_ray.formats.model import FOLDER as MODEL_FOLDER
from uod_ray.sources.parquet import EXPORT_KEY
from uod_ray.store.directory import MANIFEST, MARKER
from uod_ray.store.results import EVALUATION, EXAMPLES, TABLES
from uod_ray.store.vectors import VECTORS

_PARQUET_START = b"PAR1"
_EXPORT_START = re.compile(
    rb'\{"info": \{"description": "Objects discovered by uod-ray"'
    rb"|image,x0,y0,|image,label,count|<\?xml.*\n<graphml"
    rb"|\x08.\x12\x07uod-ray"  # ONNX's version and producer
)
_RUN_ENTRIES = {
    *(MANIFEST, MARKER, EVALUATION, EXAMPLES, MODEL_FOLDER, VECTORS),
    *("report.html", "report", "thumbnails", "earlier", ".next", "label", "status.json", "job.js"),
    *(f"{table}.parquet" for table in TABLES),
}
"""A run reads these if they are there, so an export may not even make them."""


def check_destination(out: Path, format: str, wants_folder: bool, overwrite: bool) -> None:
    if scheme := re.fullmatch(r"\w{2,}:", "".join(out.parts[:1])):
        raise InputError(f"an export is written to a local path, not to {scheme[0]}//")
    try:
        if out.exists() and not (out.is_dir() if wants_folder else out.is_file()):
            raise InputError(
                f"{out}: must be a {'folder' if wants_folder else 'file'} for this {format} export"
            )
        if blocker := next((parent for parent in out.parents if parent.is_file()), None):
            raise InputError(f"{out}: cannot be made, because {blocker} is a file")
        _check_against_runs(out)
        if not wants_folder and (kind := _kind_of_pictures(out)):
            raise InputError(f"{out}: is {kind}, which an export never replaces: choose another --out")
        is_taken = any(out.iterdir()) if out.is_dir() else os.path.lexists(out)
    except OSError as error:
        raise InputError(f"{out}: cannot be used: {error.strerror}") from None
    if is_taken and not overwrite:
        raise InputError(f"{out}: already exists; choose another place, or pass --overwrite")


def _check_against_runs(out: Path) -> None:
    """An export may lie in a run's folder. Any other file there is the run's."""
    for place in (out.parent.resolve() / out.name, out.resolve()):
        run = next((parent for parent in place.parents if (parent / MARKER).is_file()), None)
        if run is None:
            continue
        entry = place.relative_to(run).parts[0].lower()
        if entry in _RUN_ENTRIES or (place.is_file() and not _is_export(place)):
            raise InputError(
                f"{out}: is a file of the run {run}, and is never replaced: choose another --out"
            )


def _kind_of_pictures(out: Path) -> str | None:
    """What `out` is, if it holds pictures of the user's or is named like a file that does."""
    head = _head(out) if out.is_file() else b""
    if head.startswith(_PARQUET_START):
        return None if _is_export(out) else "a Parquet file that uod-ray did not export"
    kinds = (kind_of_content(head), None if out.suffix.lower() == ".parquet" else kind_of_name(out.name))
    return next((kind for kind in kinds if kind not in (None, OTHER)), None)


def _is_export(file: Path) -> bool:
    if (head := _head(file)).startswith(_PARQUET_START):
        with suppress(pa.ArrowException), file.open("rb") as stream:
            return EXPORT_KEY in (pq.read_schema(stream).metadata or {})
    return _EXPORT_START.match(head) is not None


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(SIGNATURE_BYTES)
