"""From a folder, list or bucket prefix to one row per image file, with a digest of its bytes."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa

from uod_ray.arrays import Doubles
from uod_ray.execution.context import Context
from uod_ray.formats.limits import MAX_FILE_BYTES, MIB
from uod_ray.progress import Progress
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

_READERS = 8


@dataclass(frozen=True)
class ImageFile:
    name: str
    location: Location
    digest: str
    boxes: Doubles | None
    """The user's own proposals, in full-size pixels."""


@dataclass(frozen=True)
class Collection:
    files: list[ImageFile]
    skipped: dict[str, str]
    """The reason, by name."""
    reused: bool


def run(
    context: Context, listing: Sequence[tuple[str, Location]], boxes: Mapping[str, Doubles] | None
) -> Collection:
    files, skipped = [], {}
    readers = ThreadPoolExecutor(_READERS)
    try:
        with Progress("collection", len(listing)) as progress:
            outcomes = readers.map(_digest, [location for _, location in listing])
            for (name, location), (digest, reason) in zip(listing, outcomes, strict=True):
                if digest:
                    files.append(
                        ImageFile(name, location, digest, None if boxes is None else boxes.get(name))
                    )
                else:
                    skipped[name] = reason
                progress.advance()
    finally:
        readers.shutdown(cancel_futures=True)
    rows = {"image": [file.name for file in files], "digest": [file.digest for file in files]}
    shards, name = context.shards("collection"), key_of(rows)
    if not (reused := shards.has(name)):
        shards.write_table(name, pa.table(rows))
    return Collection(files, skipped, reused)


def _digest(location: Location) -> tuple[str, str]:
    """The file's digest, or else the reason why it has none."""
    try:
        if location.size() > MAX_FILE_BYTES:
            return "", f"the file is larger than the limit of {MAX_FILE_BYTES // MIB} MiB"
        return key_of(location.read()), ""
    except FileNotFoundError:
        return "", "the file does not exist"
    except OSError as error:
        return "", f"the file cannot be read: {error.strerror}"
