"""Where a run's images and backbone lie, told so that a page which is shared gives no path away.

The page knows its own address. A place near the run is stored as the way from there, which also holds after
both have moved. Any other is written to `PRIVATE_FILE`, which stays behind. scripts/places.js reads both.
"""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePath

from uod_ray.store.location import Location
from uod_ray.store.results import Results

PRIVATE_FILE = "places.js"


@dataclass(frozen=True)
class Places:
    """By role: `run`, `images` (the job's IMAGES), `root` (where the images' names start), `backbone`."""

    beside: dict[str, str]
    """Relative to the run."""
    public: dict[str, str]
    """Addresses in an object store, and names in the model hub."""
    private: dict[str, str]

    @classmethod
    def of(cls, results: Results) -> "Places":
        run, model = results.location.path, results.manifest["model"]
        # The setting is as it was typed, perhaps relative to an unknown folder.
        backbone = (model and model["backbone"]) or results.manifest["config"]["dino"]["model"]
        found = {
            "run": "" if run else results.location.uri,
            "images": images_source(results),
            "root": images_root(results),
            "backbone": str(Path(backbone).resolve()) if Path(backbone).is_dir() else backbone,
        }
        places = cls({}, {}, {})
        for role, place in found.items():
            if not place:
                continue
            is_name = "://" in place or (
                role == "backbone" and bool(re.fullmatch(r"\w[^/]*(/[^/]+)?", place))
            )
            if is_name and user_name() not in PurePath(place).parts:
                places.public[role] = place
            elif run and (way := _way(run, Path(place))):
                places.beside[role] = way
            else:
                places.private[role] = place
        return places

    def for_page(self) -> dict[str, object]:
        return {"beside": self.beside, "public": self.public, "file": PRIVATE_FILE if self.private else None}

    def private_script(self) -> bytes:
        return f"uodPlaces({json.dumps(self.private)});\n".encode()


def user_name() -> str:
    return home().name


def home() -> Path:
    return Path(os.path.expanduser("~"))  # noqa: PTH111 (Path's raises where a user has no home)


def images_root(results: Results) -> str:
    """The folder, prefix or archive from which the images' names lead to their files; empty if none does."""
    for first in next(results.pieces_of("images", ["image", "uri"])).slice(0, 1).to_pylist():
        place, name = str(Location(first["uri"])), first["image"]
        if place.replace("\\", "/").endswith("/" + name.replace("\\", "/")):
            return place[: -len(name) - 1]
    return ""


def images_source(results: Results) -> str:
    """What the run was given as IMAGES; empty for a list in Python.

    run.json has it as typed, perhaps relative to an unknown folder.
    """
    source, root = str(results.manifest["source"]), images_root(results)
    if re.fullmatch(r"\d+ listed files", source):
        return ""
    if "://" in source:
        return source
    if root and PurePath(source).name in ("", "..", PurePath(root).name):
        return root
    place = Path(os.path.expanduser(source))  # noqa: PTH111 (as above)
    if place.is_absolute() or os.path.lexists(place):
        return str(place.parent.resolve() / place.name)
    return f"./{source}" if source.startswith("-") else source


def _way(run: Path, place: Path) -> str | None:
    """From the run to `place`, unless that would spell out most of an absolute path, or whose it is."""
    if place.anchor != run.anchor:
        return None
    shared = Path(os.path.commonpath([run, place]))
    if shared == shared.parent or shared in home().parents or user_name() in place.relative_to(shared).parts:
        return None
    return Path(os.path.relpath(place, run)).as_posix()
