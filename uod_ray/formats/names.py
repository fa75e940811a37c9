"""The names that an export gives: to groups, and to the files of images."""

import hashlib
import posixpath
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

from uod_ray.formats.table import Table, parse_number, unguard
from uod_ray.formats.text import read_text

_UNSAFE_IN_FILE_NAMES = re.compile(r'^[-.=+@ ]|[\x00-\x1f\x7f-\x9f\u2028\u2029<>:"\\|?*]|\s$')
_LONGEST_STEM_BYTES = 200


def default_name(group: int) -> str:
    return "ungrouped" if group < 0 else f"group_{group}"


def read_group_names(path: Path, groups: Collection[int] | Mapping[int, str]) -> dict[int, str]:
    """The rows of a table `group,name`, for a run with these `groups`. An empty name drops its group.

    Where `groups` gives their present names, a row may call a group by that.
    """
    text = read_text(path)
    table = Table(text, str(path), {"group": ["group"], "name": ["name"]})
    present = groups if isinstance(groups, Mapping) else {}
    spelled = {name: group for group, name in present.items() if parse_number(name) is None}
    spelled |= {default_name(group): group for group in (*groups, -1)}
    names: dict[int, str] = {}
    for row in table:
        cell, name = unguard(row["group"]), " ".join(unguard(row["name"]).split())
        number = spelled[cell] if cell in spelled else table.number({"group": cell}, "group")
        if number not in groups and number != -1:
            raise table.error(f"this run has no group {cell}")
        if names.setdefault(int(number), name) != name:
            raise table.error(f"group {cell} is already named {names[int(number)]!r}")
    return names


def flat_stems(images: Collection[str], spaces: bool = True) -> dict[str, str]:
    """A file name without suffix for each image, such that all can lie in one folder on any system.

    `cats/1.jpg` becomes `cats__1`. Names that would clash, or be too long, end in a digest of the original.
    Without `spaces`, white space and `#` are replaced too.
    """
    stems = {
        image: _UNSAFE_IN_FILE_NAMES.sub("_", posixpath.splitext(image)[0].replace("/", "__"))
        for image in images
    }
    if not spaces:
        stems = {image: re.sub(r"[\s#]", "_", stem) for image, stem in stems.items()}
    uses = Counter(map(_folded, stems.values()))
    for image, stem in stems.items():
        if uses[_folded(stem)] > 1 or len(stem.encode()) > _LONGEST_STEM_BYTES:
            start = stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
            stems[image] = f"{start}-{hashlib.sha256(image.encode()).hexdigest()[:12]}"
    return stems


def _folded(stem: str) -> str:
    return unicodedata.normalize("NFC", stem).casefold()
