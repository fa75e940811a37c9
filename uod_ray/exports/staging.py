"""Put an export's files in place of an earlier export's, and of nothing else."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from uod_ray.errors import InputError, RunError
from uod_ray.formats.limits import MAX_FILE_BYTES
from uod_ray.formats.text import read_text
from uod_ray.sources.folders import EXPORT_MARKER
from uod_ray.store.location import Location

Write = Callable[[str, bytes], None]
"""Takes a path inside the export's folder, and its content. Threads may call it."""

# Ultralytics would go on using these, even if the classes have other numbers now.
_CACHES = ("labels.cache", "labels/train.cache", "labels/val.cache")


def check_destination(out: Path, format: str, wants_folder: bool, overwrite: bool) -> None:
    if out.parts[:1] == ("s3:",):
        raise InputError("an export is written to a local path, not to s3://")
    try:
        if out.exists() and not (out.is_dir() if wants_folder else out.is_file()):
            raise InputError(
                f"{out}: must be a {'folder' if wants_folder else 'file'} for this {format} export"
            )
        if blocker := next((parent for parent in out.parents if parent.is_file()), None):
            raise InputError(f"{out}: cannot be made, because {blocker} is a file")
        is_taken = any(out.iterdir()) if out.is_dir() else os.path.lexists(out)
    except OSError as error:
        raise InputError(f"{out}: cannot be used: {error.strerror}") from None
    if is_taken and not overwrite:
        raise InputError(f"{out}: already exists; choose another place, or pass --overwrite")


@contextmanager
def staged_folder(out: Path, originals: Iterable[str]) -> Iterator[Write]:
    """Gather files for `out`. Until all are ready, nothing is touched. The images `originals` never are."""
    names = [EXPORT_MARKER]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=out, prefix=".uod-ray-") as staging:

            def write(name: str, content: bytes) -> None:
                Path(staging, name).parent.mkdir(parents=True, exist_ok=True)
                Path(staging, name).write_bytes(content)
                names.append(name)

            # Should the process be killed, the marker keeps these copies out of the next run's listing.
            Path(staging, EXPORT_MARKER).touch()
            yield write
            names.sort()
            Path(staging, EXPORT_MARKER).write_bytes("\n".join(names).encode())
            stale = _earlier_files(out).difference(names)
            _check_targets(out, [*names, *stale], originals)
            _remove(out, stale)
            for name in names:
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                Path(staging, name).replace(out / name)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}") from None


def _earlier_files(out: Path) -> set[str]:
    marker = out / EXPORT_MARKER
    listed = read_text(marker, MAX_FILE_BYTES).split("\n") if marker.is_file() else []
    return {*filter(None, listed), *(name for name in _CACHES if (out / name).is_file())}


def _remove(out: Path, names: Collection[str]) -> None:
    """Delete files, and the folders that this leaves empty."""
    for name in names:
        (out / name).unlink(missing_ok=True)
    for folder in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()


def _check_targets(out: Path, names: Iterable[str], originals: Iterable[str]) -> None:
    root, real_folder = out.resolve(), cache(Path.resolve)
    paths = [path for uri in originals if (path := Location(uri).path)]
    photos = {real_folder(path.parent) / path.name for path in paths}
    photos.update(path.resolve() for path in paths if os.path.islink(path))  # noqa: PTH114 (never raises)
    for name in names:
        target = real_folder((out / name).parent) / (out / name).name
        if not target.parent.is_relative_to(root):
            raise InputError(f"{out / name}: leads outside {out}, so it is not written")
        if target in photos:
            raise InputError(
                f"{out / name}: is an image of the run and is never replaced; choose another folder"
            )
