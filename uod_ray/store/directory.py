"""Opening a run directory for writing: is it ours, of a version that we know, and free?"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from uod_ray.errors import InputError
from uod_ray.progress import say
from uod_ray.store.location import PARTIAL, Location
from uod_ray.store.lock import LEASE, check_platform, holder, locked
from uod_ray.store.migrations import has_usable_shards
from uod_ray.store.shards import Shards, key_of
from uod_ray.store.swap import Snapshot, finish_swap

FORMAT_VERSION = 3
_SHARD_FORMAT = 2
"""Part of every folder's name, so raising it discards all shards."""
MANIFEST = "run.json"
MARKER = ".uod-ray"
"""Written first, so that an unfinished run is known as one."""

_HARMLESS = (PARTIAL, LEASE, "examples.json", ".DS_Store", "Thumbs.db", "lost+found")
_ABANDONED_SECONDS = 600


@dataclass(frozen=True)
class Directory:
    """A folder that this job holds, in which the stages keep their outputs."""

    location: Location
    token: str

    def shards(self, step: str, *inputs: object) -> Shards:
        """The folder for what `step` computes from `inputs`."""
        return Shards(self.location / step / key_of(_SHARD_FORMAT, step, *inputs))

    def is_visible(self) -> bool:
        """Whether this machine sees the very folder that the driver holds, and not just one of its name."""
        return holder(self.location) == self.token


@contextmanager
def open_directory(location: Location) -> Iterator[Directory]:
    """Make or take over a run directory. One that is refused is left untouched."""
    check_platform()
    files = Snapshot.of(location)
    described = [read_description(files, name) for name in (MANIFEST, MARKER)]
    if not any(described) and any(not name.endswith(_HARMLESS) for name in location.children()):
        raise InputError(f"{location} holds files that are not a uod-ray run: choose a new or empty folder")
    if location.path:
        try:
            location.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {location}: {error.strerror}") from None
    with locked(location) as token:
        if any(found and not has_usable_shards(found["format_version"]) for found in described):
            say(f"{location} has an older format: its stages are computed again, and its old shards are kept")
        if described[1] != {"format_version": FORMAT_VERSION}:
            (location / MARKER).write(json.dumps({"format_version": FORMAT_VERSION}).encode())
        finish_swap(location)
        _sweep(location)
        yield Directory(location, token)


def read_description(files: Snapshot, name: str) -> dict[str, Any] | None:
    """The content of the manifest or the marker; None if it is missing or somebody else's."""
    try:
        content = json.loads(files.read(name) or "")
    except (ValueError, RecursionError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {files.run / name}: {error.strerror}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        return None
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{files.run} has format_version {content['format_version']}, "
            f"and this uod-ray reads up to {FORMAT_VERSION}: upgrade uod-ray"
        )
    return content


def _sweep(location: Location) -> None:
    """Delete what killed writers left. A young file may belong to a worker that has yet to notice."""
    for partial in location.path.rglob(f".*{PARTIAL}") if location.path else ():
        with suppress(OSError):
            if time.time() - partial.lstat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()
