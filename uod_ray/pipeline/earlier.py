"""What a job keeps of the result that it replaces: the user's examples, and what was learnt from them."""

from typing import Any

from uod_ray.errors import InputError
from uod_ray.formats.model import MODEL_FILES
from uod_ray.progress import say
from uod_ray.store.directory import MANIFEST
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES, TABLES, read_manifest
from uod_ray.store.shards import key_of
from uod_ray.store.swap import Snapshot
from uod_ray.store.vectors import VECTORS

EARLIER = "earlier"

Manifest = dict[str, Any]


def earlier_manifest(run: Location) -> Manifest | None:
    """The job holds the run, so no swap is under way."""
    try:
        return read_manifest(Snapshot(run, {}))
    except InputError:
        return None


def keep_users_work(run: Location, manifest: Manifest | None, command: str, examples: bytes | None) -> None:
    """Copy into `earlier/` what the result of `command` would erase. `examples` are those that it brings."""
    files, was_learnt = Snapshot(run, {}), manifest and manifest["command"] == "learn"
    old_examples = files.read(EXAMPLES) if was_learnt or examples else None
    # Without examples.json, the tables are the only record of the user's boxes.
    if was_learnt and (command != "learn" or old_examples is None):
        folder = _keep_result(files)
        say(f"the examples, the labels and the model of the earlier `learn` are kept in {folder}")
    elif examples and old_examples and old_examples != examples:
        file = run / EARLIER / f"examples-{key_of(old_examples)[:8]}.json"
        file.write(old_examples)
        say(f"the earlier examples are kept as {file}")


def _keep_result(files: Snapshot) -> Location:
    """A run of its own, without shards and thumbnails. It is named by its content, so a repeat adds none."""
    names = [*(f"{table}.parquet" for table in TABLES), *MODEL_FILES, VECTORS, EXAMPLES, MANIFEST]
    contents = {name: content for name in names if (content := files.read(name)) is not None}
    results = [content for name, content in contents.items() if name != MANIFEST]
    folder = files.run / EARLIER / f"learn-{key_of(results)[:8]}"
    for name, content in contents.items():
        (folder / name).write(content)
    return folder
