"""Put an export's files in place of an earlier export's, and of nothing else. None moves until all exist."""

import hashlib
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from uod_ray.errors import InputError, RunError
from uod_ray.formats.export_marker import marker_line, read_marker
from uod_ray.sources.folders import EXPORT_MARKER
from uod_ray.store.location import PARTIAL, Location
from uod_ray.store.results import Results

Digests = Mapping[str, Collection[str]]
"""By path, the digests that an exported file may have. An empty one stands for any."""

# Ultralytics would go on using these, even if the classes have other numbers now.
_CACHES = ("labels.cache", "labels/train.cache", "labels/val.cache")
_CLASS_LIST = "classes.txt"
_MOST_NAMED = 10


@dataclass(frozen=True)
class Staging:
    """Takes the files of an export, by their paths inside its folder. Threads may call it."""

    folder: Path

    def path(self, name: str) -> Path:
        """Where to write the file."""
        if Path(name).anchor or ".." in Path(name).parts:
            raise InputError(f"{name}: leads outside the export's folder, so it is not written")
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def write(self, name: str, content: bytes) -> None:
        self.path(name).write_bytes(content)

    def write_text(self, name: str, pieces: Iterable[str]) -> None:
        write_pieces(self.path(name), pieces)

    def names(self) -> Iterator[str]:
        for folder, folders, files in os.walk(self.folder):
            folders.sort()
            inside = Path(folder).relative_to(self.folder)
            yield from ((inside / file).as_posix() for file in sorted(files))


def write_pieces(file: Path, pieces: Iterable[str]) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(pieces)


@contextmanager
def staged_file(out: Path, run: Results) -> Iterator[Path]:
    """A file to write, which then replaces `out`. A link in that place is replaced, not written through."""
    _check_not_originals(out.parent, [out.name] if out.exists() else [], run)
    partial = out.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        # What replaces a private file is private while it is written, too.
        partial.touch(0o600 if out.is_file() else 0o666)
        yield partial
        with partial.open("ab") as stream:
            os.fsync(stream.fileno())
        _move(partial, out)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def staged_folder(out: Path, run: Results) -> Iterator[Staging]:
    """Gather files for `out`. The images of the `run` are never replaced."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = _earlier_files(out)
        _check_inside(out, earlier)
        _check_not_originals(out, earlier, run)
        with TemporaryDirectory(dir=out, prefix=".uod-ray-") as scratch:
            # Should the process be killed, an empty marker keeps these copies out of the next run's listing.
            Path(scratch, EXPORT_MARKER).touch()
            staging, started = Staging(Path(scratch, "files")), Path(scratch).stat().st_mtime_ns
            _check_unchanged(out, earlier)
            yield staging
            _check_inside(out, staging.names())
            taken = {name for name in staging.names() if os.path.lexists(out / name)} - earlier.keys()
            _check_not_originals(out, taken, run)
            _refuse(out, taken, "no export wrote")
            # A long export leaves time to correct a label.
            _check_unchanged(out, earlier, since=started)
            _check_other_labels(out, staging, earlier)
            _swap(out, staging, earlier, Path(scratch))
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror}") from None


def _earlier_files(out: Path) -> Digests:
    digests = defaultdict(list)
    if (out / EXPORT_MARKER).is_file():
        for name, digest in read_marker((out / EXPORT_MARKER).read_bytes()):
            if name != EXPORT_MARKER and os.path.lexists(out / name):
                digests[name].append(digest)
    return dict(digests)


def _swap(out: Path, staging: Staging, earlier: Digests, scratch: Path) -> None:
    """While the files move, the marker lists the old and the new, so a killed export can be repeated."""
    final, interim = scratch / "final", scratch / "interim"
    with final.open("wb") as stream:
        stream.writelines(marker_line(name, _digest(staging.folder / name)) for name in staging.names())
    shutil.copyfile(final, interim)
    with interim.open("ab") as stream:
        stream.writelines(marker_line(name, digest) for name, some in earlier.items() for digest in some)
    _move(interim, out / EXPORT_MARKER)
    stale = [name for name in earlier if not (staging.folder / name).is_file()]
    caches = [name for name in _CACHES if (out / name).is_file() and _is_inside(out, (out / name).parent)]
    _remove(out, [*stale, *caches])
    for name in staging.names():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        _move(staging.folder / name, out / name)
    _move(final, out / EXPORT_MARKER)


def _move(file: Path, target: Path) -> None:
    """The target keeps its mode."""
    if target.is_file():
        shutil.copymode(target, file)
    file.replace(target)


def _remove(out: Path, names: Collection[str]) -> None:
    """Delete files, and the folders that this leaves empty."""
    for name in names:
        (out / name).unlink(missing_ok=True)
    for folder in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_inside(out: Path, folder: Path) -> bool:
    return folder.resolve().is_relative_to(out.resolve())


def _check_inside(out: Path, names: Iterable[str]) -> None:
    for folder in {(out / name).parent for name in names}:
        if not _is_inside(out, folder):
            raise InputError(f"{folder}: leads outside {out}, so it is not written")
        if blocker := next((place for place in (folder, *folder.parents) if place.is_file()), None):
            raise InputError(f"{blocker}: is a file, where the export needs a folder; choose another folder")


def _check_not_originals(out: Path, names: Collection[str], run: Results) -> None:
    """A run on an export has that export's files as its images."""
    real_folder = cache(Path.resolve)
    targets = {real_folder((out / name).parent) / Path(name).name for name in names}
    for uri in run.texts_of("uri") if targets else ():
        location = Location(uri)
        if path := (Location(location.member.container) if location.member else location).path:
            real = real_folder(path.parent) / path.name
            if real in targets or (os.path.islink(real) and real.resolve() in targets):  # noqa: PTH114 (never raises)
                raise InputError(
                    f"{path}: is an image of the run and is never replaced; choose another folder"
                )


def _check_unchanged(out: Path, earlier: Digests, since: int = 0) -> None:
    def has_changed(name: str) -> bool:
        if not (out / name).is_file():
            return (out / name).exists()
        is_known = "" in earlier[name] or (out / name).stat().st_ctime_ns < since
        return not is_known and _digest(out / name) not in earlier[name]

    _refuse(out, list(filter(has_changed, earlier)), "changed since the last export")


def _check_other_labels(out: Path, staging: Staging, earlier: Digests) -> None:
    """YOLO labels that the user has added mean what the present list of classes says."""
    present, coming = out / _CLASS_LIST, staging.folder / _CLASS_LIST
    if present.is_file() and coming.is_file() and not coming.read_bytes().startswith(present.read_bytes()):
        labels = (
            file.relative_to(out).as_posix() for file in out.glob("labels/**/*.txt") if file.stat().st_size
        )
        if theirs := [name for name in labels if name not in earlier]:
            raise InputError(
                f"{out}: the class numbers would change their meaning in {_listed(theirs)}: "
                "give the present numbers in the column id of --names, or choose another folder"
            )


def _refuse(out: Path, names: Collection[str], which: str) -> None:
    if names:
        raise InputError(
            f"{out}: files that {which} would be lost: {_listed(names)}; move them, or choose another folder"
        )


def _listed(names: Collection[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(sorted(names)[:_MOST_NAMED]) + more
