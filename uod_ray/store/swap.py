"""Replacing several files of a run as one, so that a kill or a full disk leaves the old ones or the new.

The new files are first written into `.next/`, and then a plan that names them. From that moment they are
the result: readers follow the plan, and whoever next holds the run finishes moving them into place.
"""

import io
import json
import posixpath
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, Self

from uod_ray.errors import InputError, RunError
from uod_ray.store.location import Location
from uod_ray.store.portions import WrittenFile
from uod_ray.store.shards import key_of

NEXT = ".next"
_PLAN = "plan.json"

Content = bytes | WrittenFile
Files = Mapping[str, Content | None]
"""Each file's content, by its path within the run. None stands for no such file."""


@dataclass(frozen=True)
class Snapshot:
    """A run's files as its last swap left them, or will have left them once it is finished."""

    run: Location
    plan: Mapping[str, bool]
    """Whether each file of an unfinished swap is written, or removed."""

    @classmethod
    def of(cls, run: Location) -> Self:
        try:
            return cls(run, json.loads(_content(run / NEXT / _PLAN) or "{}"))
        except OSError as error:
            raise InputError(f"cannot read {run}: {error.strerror or error}") from None

    def read(self, name: str, limit: int | None = None) -> bytes | None:
        """None if there is no such file."""
        if name not in self.plan:
            return _content(self.run / name, limit)
        if not self.plan[name]:
            return None
        staged = _content(self.run / NEXT / name, limit)
        return _content(self.run / name, limit) if staged is None else staged

    def open(self, name: str) -> BinaryIO:
        """It keeps its content if the file is replaced, and is empty if there is no such file."""
        if not (folder := self.run.path):
            return io.BytesIO(self.read(name) or b"")
        for path in {None: [name], True: [f"{NEXT}/{name}", name], False: []}[self.plan.get(name)]:
            with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return (folder / path).open("rb")
        return io.BytesIO()

    def place_of(self, name: str) -> Location:
        """Where a file lies at this moment, for one that is too large to `read`."""
        staged = self.run / NEXT / name
        return staged if self.plan.get(name) and staged.exists() else self.run / name


def digests_of(files: Files) -> dict[str, str]:
    return {name: _digest(content) for name, content in files.items() if content is not None}


def changes(run: Location, files: Files, recorded: Mapping[str, str]) -> Files:
    """Those of `files` that the run does not have yet.

    An object store is asked only for the sizes, and the `recorded` digests stand for the contents.
    """
    if run.path:
        return {name: content for name, content in files.items() if not _holds(run / name, content)}
    sizes = {
        posixpath.join(folder, name): size
        for folder in set(map(posixpath.dirname, files))
        for name, size in (run / folder if folder else run).sizes().items()
    }
    return {
        name: content
        for name, content in files.items()
        if (
            name in sizes
            if content is None
            else (sizes.get(name), recorded.get(name)) != (len(content), _digest(content))
        )
    }


def swap(run: Location, files: Files) -> None:
    """Give `run` these files. The caller holds the run, and has finished any earlier swap."""
    plan = {name: content is not None for name, content in files.items()}
    try:
        for name, content in files.items():
            if isinstance(content, WrittenFile):
                (run / NEXT / name).take(content.path)
            elif content is not None:
                (run / NEXT / name).write(content)
        (run / NEXT / _PLAN).write(json.dumps(plan).encode())
    except RunError:
        if run.path:  # the disk may be full, so give the space back
            (run / NEXT).remove()
        raise
    finish_swap(run)


def finish_swap(run: Location) -> None:
    """Finish a swap whose files were all written, and discard one whose files were not."""
    if not (run / NEXT).children():
        return
    for name, is_written in Snapshot.of(run).plan.items():
        if is_written:
            _move(run / NEXT / name, run / name)
        else:
            (run / name).remove()
    (run / NEXT / _PLAN).remove()
    (run / NEXT).remove()


def _move(staged: Location, target: Location) -> None:
    """A file that is not staged any more has been moved already."""
    if not (staged.path and target.path):
        if (content := _content(staged)) is not None:
            target.write(content)
    elif staged.path.exists():
        try:
            target.path.parent.mkdir(exist_ok=True)
            staged.path.replace(target.path)
        except OSError as error:
            raise RunError(f"cannot write {target}: {error.strerror}") from None


def _digest(content: Content) -> str:
    return content.digest if isinstance(content, WrittenFile) else key_of(content)


def _holds(file: Location, content: Content | None) -> bool:
    if isinstance(content, WrittenFile):
        return bool(file.path and file.path.is_file() and WrittenFile(file.path).digest == content.digest)
    return _content(file) == content


def _content(file: Location, limit: int | None = None) -> bytes | None:
    try:
        return file.read(limit)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
