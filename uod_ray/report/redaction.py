"""Takes the folders out of the paths in a run's messages and settings, which a shared page must not show."""

import re
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from uod_ray.report.places import home, images_root, user_name
from uod_ray.store.results import Results

_SLASH = r"[/\\]+"
_WORD = r"""[^\s/\\'"(=\[]*"""
_SPACED = r"(?:(?!: |\.\w+,? |['\"],? )[^/\\\n])*[^\s/\\]"
"""A folder's name may hold spaces. It does not run on past a colon, a file's suffix or a closing quote."""
_ROOT = rf"(?:file://|~[\w.-]*|[A-Za-z]:)?{_SLASH}(?=\S)"


class Redactor:
    """Turns `/home/ann/my work/labels.json: ...` into `…/labels.json: ...`.

    A relative path loses its folders too, if it leads through one of `folders`. Images' names stay whole.
    """

    def __init__(self, folders: Iterable[str]) -> None:
        known = "|".join(map(re.escape, sorted({*folders} - {""}, key=len, reverse=True))) or "(?!)"
        absolute = rf"{_ROOT}(?:(?:{known}|{_SPACED}){_SLASH})*"
        relative = rf"(?:{_WORD}[/\\])*(?:{known}){_SLASH}(?:(?:{known}|{_WORD})[/\\])*"
        last = rf"(?:(?:{known})(?![\w-]|\.\w))?"
        self._path = re.compile(rf"""(?<![^\s'"`(=\[,])(?:{absolute}|{relative}){last}""")

    @classmethod
    def of(cls, results: Results) -> "Redactor":
        """Knows the user's name, and the folders above the run and above its images."""
        places = (results.location.uri, images_root(results), home())
        return cls([user_name(), *(above.name for place in places for above in PurePath(place).parents)])

    def __call__(self, content: Any) -> Any:
        """A text, or all the texts in a list or a table of settings."""
        if isinstance(content, dict):
            return {key: self(value) for key, value in content.items()}
        if isinstance(content, list | tuple):
            return [self(value) for value in content]
        return self._path.sub("…/", content) if isinstance(content, str) else content
