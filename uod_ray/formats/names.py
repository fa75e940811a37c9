"""The names that an export gives: to groups, and to the files of images."""

import hashlib
import posixpath
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uod_ray.formats.table import Table, parse_number, unguard
from uod_ray.formats.text import read_text

MAX_CLASS_NUMBER = 100_000

_UNSAFE_IN_FILE_NAMES = re.compile(r'^[-.=+@ ]|[\x00-\x1f\x7f-\x9f\u2028\u2029<>:"\\|?*]|\s$')
_LONGEST_STEM_BYTES = 200


class Naming(NamedTuple):
    """What a names.csv says."""

    names: dict[int, str]
    """By group. An empty name drops its group."""
    numbers: dict[str, int]
    """The column `id`, by name."""


def default_name(group: int) -> str:
    return "ungrouped" if group < 0 else f"group_{group}"


def read_group_names(path: Path, groups: Mapping[int, str], groups_key: str | None = None) -> dict[int, str]:
    """The `names` of `read_naming`."""
    return read_naming(path, groups, groups_key).names


def read_naming(
    path: Path, groups: Mapping[int, str], groups_key: str | None, former: Mapping[str, int] | None = None
) -> Naming:
    """Read a table `group,name`, with the optional columns `id` and `run`.

    A row calls its group by its number, its present name in `groups`, or a `former` name. Raises InputError
    if `run` is not `groups_key`, unless either is missing.
    """
    table = Table(
        read_text(path), str(path), {"group": ["group"], "name": ["name"]}, {"id": ["id"], "run": ["run"]}
    )
    spelled = {default_name(group): group for group in (*groups, -1)} | dict(former or {})
    spelled |= {name: group for group, name in reversed(list(groups.items()))}
    if groups_key and any(row.get("run", "") not in ("", groups_key) for row in table):
        raise table.error(
            "these names are for the groups of another run: save them again from this run's page"
        )
    numbers_first = _numbers_come_first(table, groups, spelled)
    naming, owners = Naming({}, {}), dict[int, str]()
    for row in table:
        cell, name = unguard(row["group"]), " ".join(unguard(row["name"]).split())
        if name and row.get("id"):
            _add_number(table, row, name, naming.numbers, owners)
            if not cell:  # a class of the other data set that this run lacks
                continue
        is_name = cell in spelled and not (numbers_first and parse_number(cell) in groups)
        group = spelled[cell] if is_name else table.number({"group": cell}, "group")
        if group not in groups and group != -1:
            raise table.error(f"this run has no group {cell}")
        if naming.names.setdefault(int(group), name) != name:
            raise table.error(f"group {cell} is already named {naming.names[int(group)]!r}")
    return naming


def _numbers_come_first(table: Table, groups: Collection[int], spelled: Mapping[str, int]) -> bool:
    """Whether a cell such as `1` is a group's number in this file, though a class may be called so."""
    if any(row.get("run") for row in table):
        return True
    cells = {unguard(row["group"]) for row in table}
    if not any(parse_number(cell) in groups for cell in cells - spelled.keys()):
        return False
    if set(groups) <= set(map(parse_number, cells)):
        return True
    for row in table:
        cell = unguard(row["group"])
        if (number := parse_number(cell)) in groups and spelled.get(cell, number) != number:
            raise table.error(
                f"{cell} may be a class's name or a group's number, since other rows give numbers: "
                f"call every class by its name, or write group_{cell} for the number"
            )
    return False


def _add_number(
    table: Table, row: Mapping[str, str], name: str, numbers: dict[str, int], owners: dict[int, str]
) -> None:
    value = table.number(row, "id")
    if not (value.is_integer() and 0 <= value <= MAX_CLASS_NUMBER):
        raise table.error(f"id is {row['id']}, and must be a whole number from 0 to {MAX_CLASS_NUMBER:,}")
    if numbers.setdefault(name, int(value)) != value:
        raise table.error(f"{name!r} already has the id {numbers[name]}")
    if owners.setdefault(int(value), name) != name:
        raise table.error(f"the id {int(value)} already belongs to {owners[int(value)]!r}")


def flat_stems(images: Collection[str], spaces: bool = True) -> dict[str, str]:
    """The stem of `flat_namer` for each image."""
    stem_of = flat_namer(images, spaces)
    return {image: stem_of(image) for image in images}


def flat_namer(images: Iterable[str], spaces: bool = True) -> Callable[[str], str]:
    """Gives each of `images` a file name without suffix, such that all can lie in one folder on any system.

    `cats/1.jpg` becomes `cats__1`. Names that would clash, or be too long, end in a digest of the original.
    Without `spaces`, white space and `#` are replaced too.
    """

    def plain_stem(image: str) -> str:
        stem = _UNSAFE_IN_FILE_NAMES.sub("_", posixpath.splitext(image)[0].replace("/", "__"))
        return stem if spaces else re.sub(r"[\s#]", "_", stem)

    # Only hashes are held, since there may be millions of names.
    hashes = np.sort(np.fromiter((_folded_hash(plain_stem(image)) for image in images), np.int64))
    clashing = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist())

    def stem_of(image: str) -> str:
        stem = plain_stem(image)
        if _folded_hash(stem) not in clashing and len(stem.encode()) <= _LONGEST_STEM_BYTES:
            return stem
        start = stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
        return f"{start}-{hashlib.sha256(image.encode()).hexdigest()[:12]}"

    return stem_of


def _folded_hash(stem: str) -> int:
    return hash(unicodedata.normalize("NFC", stem).casefold())
