"""The classes of an export: what each group is called, and each class's number."""

import math
from dataclasses import dataclass
from pathlib import Path

from uod_ray.formats.names import default_name, read_naming
from uod_ray.store.results import Results


@dataclass(frozen=True)
class Categories:
    name_of: dict[int, str]
    """By group. A dropped group is missing."""
    numbers: dict[str, int]
    """By name, in ascending order. They count from 0, unless they are given."""
    are_given: bool

    def listed(self) -> list[str]:
        """The names by number, for formats in which a class's number is its place in a list."""
        names = {number: name for name, number in self.numbers.items()}
        return [names.get(number, f"unused_{number}") for number in range(max(names, default=-1) + 1)]

    def coco_ids(self) -> dict[str, int]:
        """COCO's own count from 1, and some trainers keep 0 for the background."""
        return {name: number + (not self.are_given) for name, number in self.numbers.items()}


def find_categories(results: Results, names: Path | None, min_score: float | None) -> Categories:
    """The run's groups in their order, as the table `names` renames, merges, drops and numbers them.

    A class that was never found keeps its place. Groups that only the exported `weaker` boxes have come
    last, so that no number changes with the least score.
    """
    model = results.manifest.get("model") or {}
    classes = model.get("classes") or []
    found = {group: name for group, name in enumerate(classes) if name} | _present_names(results, "objects")
    name_of = dict(sorted(found.items(), key=_ungrouped_last))
    if min_score is not None:
        name_of |= sorted(_present_names(results, "weaker", min_score).items(), key=_ungrouped_last)
    numbers: dict[str, int] = {}
    if names is not None:
        known = {group: default_name(group) for group in range(len(classes))}
        known |= _present_names(results, "weaker") | name_of
        former = {name: group for group, name in enumerate(model.get("own_classes") or ()) if name}
        renamed, numbers = read_naming(names, known, results.groups_key, former)
        name_of = {group: renamed.get(group, name) for group, name in name_of.items()}
    name_of = {group: name for group, name in name_of.items() if name}
    # A gap among given numbers may be a class of the other data set, so none is filled.
    unnumbered = [name for name in dict.fromkeys(name_of.values()) if name not in numbers]
    first_free = max(numbers.values(), default=-1) + 1
    given = dict(sorted(numbers.items(), key=lambda item: item[1]))
    return Categories(
        name_of, given | {name: at for at, name in enumerate(unnumbered, first_free)}, bool(given)
    )


def _present_names(results: Results, table: str, least_score: float = -math.inf) -> dict[int, str]:
    return {
        group: label or default_name(group) for group, label in results.labels_in(table, least_score).items()
    }


def _ungrouped_last(item: tuple[int, str]) -> tuple[bool, int]:
    return item[0] < 0, item[0]
