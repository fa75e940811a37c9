"""Names for a container's members that are unique, and that stay inside any folder."""

import posixpath
import re
from collections.abc import Iterable

from uod_ray.store.location import valid_text

_LONGEST_NAME = 1024


class UniqueNames:
    """Gives a repeated name `~2`, `~3` and so on before its suffix, in constant time even if all agree."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._uses = dict.fromkeys(taken, 1)

    def add(self, wanted: str) -> str:
        name = wanted
        while name in self._uses:
            self._uses[wanted] += 1
            stem, suffix = posixpath.splitext(wanted)
            name = f"{stem}~{self._uses[wanted]}{suffix}"
        self._uses[name] = 1
        return name


def safe_name(written: str) -> str:
    """A relative path of valid text, without `..` or a drive letter."""
    path = written[-_LONGEST_NAME:].replace("\\", "/").replace("\0", "")
    parts = re.sub(r"^[A-Za-z]:(?=/)", "", path).split("/")
    return valid_text("/".join(part for part in parts if part not in ("", ".", ".."))) or "_"


def frame_name(number: int) -> str:
    return f"frame_{number:06}"
