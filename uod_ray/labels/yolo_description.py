"""What a YOLO data set says about its label files: data.yaml, and lists of class names."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import yaml

from uod_ray.errors import InputError
from uod_ray.formats.limits import MAX_CLASS_LIST_BYTES
from uod_ray.formats.text import NotUnicode, read_text
from uod_ray.labels.shapes import class_name
from uod_ray.store.location import Location

_YAML = (".yaml", ".yml")
_LISTS = ("classes.txt", "labels.txt", "_darknet.labels")


@dataclass
class Description:
    names: dict[int, str] = field(default_factory=dict)

    task: str = ""
    """From data.yaml: `pose` if it declares keypoints, else its `task`, else `other`. Empty without one."""

    warnings: tuple[str, ...] = ()

    refusal: str = ""
    """Why the names cannot be read, where they are in an unknown encoding."""


def describes(name: str) -> bool:
    """Whether a file of this name may describe the labels beside and below it."""
    return name.lower().endswith((*_YAML, ".names")) or name.lower() in _LISTS


def precedence(file: Location) -> tuple[bool, bool, str]:
    """Sorts the describing files of one folder."""
    name = file.name.lower()
    return not name.endswith(_YAML), not name.startswith(("data.", "classes.")), name


def read_description(files: Iterable[Location]) -> Description:
    """Each fact comes from the first of `files` that has it. A damaged file costs only itself."""
    description = Description()
    for file in files:
        try:
            text = read_text(file, MAX_CLASS_LIST_BYTES)
            names, task = (
                _from_yaml(text, file) if file.name.lower().endswith(_YAML) else (_from_list(text), "")
            )
        except InputError as error:
            if isinstance(error, NotUnicode) and not description.names:
                description.refusal = description.refusal or str(error)
            description.warnings += (f"passed over {error}",)
        else:
            description.names, description.task = description.names or names, description.task or task
        if description.names and description.task:
            break
    return description


def _from_list(text: str) -> dict[int, str]:
    return dict(enumerate(filter(None, map(class_name, text.split("\n")))))


def _from_yaml(text: str, file: Location) -> tuple[dict[int, str], str]:
    try:
        # This loader builds only text, lists and mappings, so the classes `no` and `007` keep their names.
        content = yaml.load(text.replace("\xa0", " "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{file}{f', line {mark.line + 1}' if mark else ''}: is not valid YAML") from None
    if not isinstance(content, dict) or content.keys().isdisjoint(("names", "kpt_shape", "task")):
        return {}, ""
    listed = content.get("names")
    listed = {str(number): name for number, name in enumerate(listed)} if isinstance(listed, list) else listed
    names = {
        int(key): class_name(name)
        for key, name in (listed.items() if isinstance(listed, dict) else ())
        if key.isdecimal() and len(key) < 10 and isinstance(name, str)
    }
    stated = content.get("task")
    task = "pose" if content.get("kpt_shape") else stated if isinstance(stated, str) and stated else "other"
    return dict(sorted(names.items())), task
